from ._backbone import Backbone as Backbone
from ._cost import macs as macs
from ._exits import Exit as Exit
from ._registry import build as build
