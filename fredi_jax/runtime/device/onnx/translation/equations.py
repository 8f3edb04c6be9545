"""Reading and evaluating one equation of a traced computation."""

from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn

from fredi_jax.runtime.device.onnx.translation.layout import Tensor, Value


class Untranslatable(Exception):
    """The message says what a layer does, as in "uses sort"."""


def shape_of(equation: JaxprEqn, result: int = 0) -> tuple[int, ...]:
    return tuple(getattr(equation.outvars[result].aval, "shape", ()))


def evaluate(equation: JaxprEqn, *inputs: Any) -> Any:
    """Have JAX compute the equation on arrays."""
    primitive = equation.primitive
    return primitive.bind(*inputs, **primitive.get_bind_params(equation.params))


def fixed(value: Value, what: str) -> np.ndarray:
    """`value`, which must not depend on the picture."""
    if isinstance(value, Tensor):
        raise Untranslatable(f"computes {what} from the picture")
    return value
