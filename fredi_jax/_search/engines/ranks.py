"""The ranks of scores among thresholds, which are all that the engines see of either.

A score equal to threshold i has rank 2i, and one between thresholds i and i + 1 has rank 2i + 1.
So an event is normal where rank ≤ 2·low and critical where rank ≥ 2·high, and no floating-point
comparison is left to make.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from fredi_jax._search.question.axis import ThresholdAxis


def ranks_on(axis: ThresholdAxis, values: Float[np.ndarray, "ue event exit"], form: str) -> Array:
    """Rank each of the scores or margins in `values`."""
    edges = axis.edges(form, values.dtype)
    if axis.step is not None:
        return _grid_ranks(values, edges, axis.step, form)
    ranks = []
    for own, scores in zip(np.broadcast_to(edges, (len(values), edges.shape[-1])), values):
        above = np.searchsorted(own, scores).astype(np.int32)
        ranks.append(2 * above - 1 + (own[np.minimum(above, len(own) - 1)] == scores))
    return jnp.asarray(np.stack(ranks))


@functools.partial(jax.jit, static_argnames="form")
def _grid_ranks(values: Array, edges: Array, step: float, form: str) -> Array:
    """Guess a neighbouring threshold by arithmetic, then settle it with one exact comparison."""
    wide = values.astype(jnp.float64)
    scores = wide if form == "scores" else jax.nn.sigmoid(wide)
    near = jnp.clip(jnp.ceil(scores / step - 0.25).astype(jnp.int32), 0, len(edges) - 1)
    # The last gap can be short, which would put the guess two thresholds below a score of 1.
    near = jnp.where(scores > 1 - 1e-12, len(edges) - 1, near)
    key, edge = _ordered(values, wide), _ordered(edges, edges)[near]
    return 2 * near + (key > edge) - (key < edge)


def _ordered(values: Array, wide: Array) -> Array:
    """Integers in the order of the floats. XLA would compare subnormal floats as zeros."""
    own = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
    size = lax.bitcast_convert_type(wide, jnp.int64) & (2**63 - 1)
    size = jnp.maximum(size, own << 1 != 0)
    return jnp.where(own < 0, -size, size)
