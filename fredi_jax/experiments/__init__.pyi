from ._moved import Simulation as Simulation
from ._moved import simulate as simulate
from ._reproduce import reproduce as reproduce
