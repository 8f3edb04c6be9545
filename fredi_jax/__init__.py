"""FREDI in JAX: dual-threshold early exits and fair edge resource allocation."""

import pkgutil
from typing import TYPE_CHECKING

from fredi_jax._base.lazy import lazy_exports

# From a checkout's root this folder shadows an installed copy, which holds the
# solvers and training packages.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from fredi_jax._base.errors import InputError as InputError
    from fredi_jax._network.draw import draw_scenario as draw_scenario
    from fredi_jax._network.scenario import Scenario as Scenario
    from fredi_jax._search.curve import Frontier as Frontier
    from fredi_jax._search.curve import Point as Point
    from fredi_jax._search.evaluate import Evaluation as Evaluation
    from fredi_jax._search.evaluate import evaluate as evaluate
    from fredi_jax._search.frontier import frontier as frontier
    from fredi_jax._search.plot import plot_plane as plot_plane
    from fredi_jax._search.rule import decide as decide
    from fredi_jax._search.sweep import Sweep as Sweep
    from fredi_jax._search.sweep import sweep as sweep
    from fredi_jax._traces.traces import Traces as Traces

# Loaded on first use, so that `fredi --help` does not wait for JAX.
__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "InputError": "_base.errors",
        "Frontier": "_search.curve",
        "Point": "_search.curve",
        "frontier": "_search.frontier",
        "decide": "_search.rule",
        "Sweep": "_search.sweep",
        "sweep": "_search.sweep",
        "Traces": "_traces.traces",
        "Evaluation": "_search.evaluate",
        "evaluate": "_search.evaluate",
        "plot_plane": "_search.plot",
        "Scenario": "_network.scenario",
        "draw_scenario": "_network.draw",
    },
)
