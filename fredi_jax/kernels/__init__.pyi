from ._count import count as count
from ._links import minimum_bandwidth as minimum_bandwidth
from ._links import secrecy_rate as secrecy_rate
from ._rule import decide as decide
from ._water_fill import water_fill as water_fill
