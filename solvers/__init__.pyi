from ._plan import plan as plan
from .common.effort import Interrupted as Interrupted
from .common.effort import Progress as Progress
from .results.result import Allocation as Allocation
from .results.result import Plan as Plan
from .stage_a.allocate import allocate as allocate
from .stage_a.allocate import export_model as export_model
