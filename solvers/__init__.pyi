from ._allocate import allocate as allocate
from ._allocate import export_model as export_model
from ._plan import plan as plan
from .common.effort import Interrupted as Interrupted
from .common.effort import Progress as Progress
from .results.result import Allocation as Allocation
from .results.result import Plan as Plan
