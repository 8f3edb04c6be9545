from .device.screen import screen as screen
from .device.screening import Screening as Screening
from .edge.classifier import EdgeClassifier as EdgeClassifier
from .edge.cloud import cloud_round as cloud_round
from .edge.received import Received as Received
from .simulation.result import Simulation as Simulation
from .simulation.simulate import simulate as simulate
