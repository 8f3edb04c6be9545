"""Stage A and the planners."""

from fredi_jax.solvers._allocate import allocate, export_model
from fredi_jax.solvers._plan import plan
from fredi_jax.solvers._result import Allocation, Plan

__all__ = ["Allocation", "Plan", "allocate", "export_model", "plan"]
