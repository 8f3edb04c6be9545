"""One formula for NumPy and JAX: the arguments choose the library."""

import sys
from types import ModuleType

import numpy as np


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any argument is a JAX array or tracer, else `numpy`. It never imports JAX."""
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(array, jax.Array) for array in arrays):
        return jax.numpy
    return np
