from ._backbone import Backbone as Backbone
from ._registry import build as build
