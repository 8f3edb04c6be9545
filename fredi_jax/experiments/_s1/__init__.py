"""Scenario S1: two thresholds against one, as in the paper, searched exactly, and beside rivals."""

from fredi_jax.experiments._s1.paper import BACKBONES as BACKBONES
from fredi_jax.experiments._s1.section import run as run
