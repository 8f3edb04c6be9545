"""The paper's scenarios with their report, and the simulation of all three layers."""

from typing import TYPE_CHECKING

from fredi_jax._base.lazy import lazy_exports

if TYPE_CHECKING:
    from fredi_jax.experiments._reproduce import reproduce as reproduce
    from fredi_jax.experiments._simulate import simulate as simulate
    from fredi_jax.experiments._simulation import Simulation as Simulation

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "reproduce": "_reproduce",
        "simulate": "_simulate",
        "Simulation": "_simulation",
    },
)
