"""Training exit heads, backbones and edge classifiers."""

from typing import TYPE_CHECKING

from fredi_jax._base.lazy import lazy_exports

if TYPE_CHECKING:
    from fredi_jax.training._extract import extract_traces as extract_traces
    from fredi_jax.training._recipe import Recipe as Recipe
    from fredi_jax.training._run import Run as Run
    from fredi_jax.training._train import train as train

# Loaded on first use, so that opening a run does not wait for Orbax.
__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Recipe": "_recipe",
        "Run": "_run",
        "extract_traces": "_extract",
        "train": "_train",
    },
)
