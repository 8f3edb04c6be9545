"""The ranks of scores among thresholds, which are all that the engines see of either.

A score equal to threshold i has rank 2i, and one between thresholds i and i + 1 has rank 2i + 1.
So an event is normal where rank ≤ 2·low and critical where rank ≥ 2·high, and no floating-point
comparison is left to make.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fredi_jax._search.question.axis import ThresholdAxis


class Ruler(NamedTuple):
    """Thresholds as integers that compare exactly with those of the scores."""

    edges: Int[np.ndarray, "*ue index"]  # padded to a power of two, above every score
    length: int  # before the padding
    step: float | None

    @classmethod
    def of(cls, axis: ThresholdAxis, form: str, dtype: np.dtype) -> "Ruler":
        """For traces of this `form` and `dtype`."""
        edges = axis.edges(form, dtype)
        nearest, length = edges.astype(dtype), edges.shape[-1]
        keys = np.full((*edges.shape[:-1], axis.index_bound), np.iinfo(np.int64).max)
        keys[..., :length] = _ordered(nearest) + (edges > nearest) - (edges < nearest)
        return cls(keys, length, axis.step)

    def ranks(self, values: Float[Array, "ue ..."], form: str) -> Int[Array, "ue ..."]:
        """Rank each score or margin: find a neighbouring threshold, and compare with it."""
        keys, bound = _ordered(values), self.edges.shape[-1]
        edges = jnp.ravel(self.edges)
        rows = jnp.arange(0, len(edges), bound, jnp.int32).reshape(-1, *[1] * (values.ndim - 1))

        def edge(index: Array) -> Array:
            return edges.at[rows + index].get(mode="promise_in_bounds", wrap_negative_indices=False)

        if self.step is None:  # bisection, unrolled so that an accelerator runs no loop
            near = jnp.zeros(values.shape, jnp.int32)
            for power in reversed(range(bound.bit_length() - 1)):
                near += (edge(near + (1 << power) - 1) < keys).astype(jnp.int32) << power
        else:
            wide = values.astype(jnp.float64)
            scores = wide if form == "scores" else jax.nn.sigmoid(wide)
            guess = jnp.ceil(scores * (1 / self.step) - 0.25).astype(jnp.int32)
            # The last gap can be short, which would put the guess two thresholds below 1.
            last = jnp.int32(self.length - 1)
            near = jnp.where(scores > 1 - 1e-12, last, jnp.minimum(guess, last))
        nearest = edge(near)
        return 2 * near + (keys > nearest) - (keys < nearest)


def _ordered(values: Any) -> Any:
    """Integers in the order of the floats. XLA would compare subnormal floats as zeros.

    Those of narrow floats are even, which leaves a place for thresholds that lie between them.
    """
    width = 8 * values.dtype.itemsize
    bits = values.view(f"int{width}").astype("int64")
    size, sign = (bits & (2 ** (width - 1) - 1)) << int(width < 64), bits >> 63
    return (size ^ sign) - sign
