"""Training exit heads, backbones and edge classifiers."""

from typing import TYPE_CHECKING

from fredi_jax._base.lazy import lazy_exports

if TYPE_CHECKING:
    from fredi_jax.training._cloud import cloud_round as cloud_round
    from fredi_jax.training._edge import EdgeClassifier as EdgeClassifier
    from fredi_jax.training._extract import extract_traces as extract_traces
    from fredi_jax.training._received import Received as Received
    from fredi_jax.training._recipe import Recipe as Recipe
    from fredi_jax.training._run import Run as Run
    from fredi_jax.training._screen import screen as screen
    from fredi_jax.training._screening import Screening as Screening
    from fredi_jax.training._train import train as train

# Loaded on first use, so that opening a run does not wait for Orbax.
__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Recipe": "_recipe",
        "Run": "_run",
        "extract_traces": "_extract",
        "train": "_train",
        "EdgeClassifier": "_edge",
        "Received": "_received",
        "Screening": "_screening",
        "cloud_round": "_cloud",
        "screen": "_screen",
    },
)
