"""The paper's scenarios with their report, and the simulation of all three layers."""

from typing import TYPE_CHECKING

from fredi_jax._base.lazy import lazy_exports

if TYPE_CHECKING:
    from fredi_jax.experiments._reproduce import reproduce as reproduce

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "reproduce": "_reproduce",
    },
)
