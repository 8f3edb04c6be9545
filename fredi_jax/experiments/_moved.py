"""Names of `runtime` that programs also import from `experiments`."""

from fredi_jax.runtime import Simulation, simulate

__all__ = ["Simulation", "simulate"]
