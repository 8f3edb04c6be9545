"""`compare`: planning methods and users' functions on shared draws of a network."""

import contextlib
import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fredi_jax._base.cluster import is_writer
from fredi_jax._base.errors import InputError, check_choice
from fredi_jax.experiments._compare.measures import attempt_all, with_grid_loss
from fredi_jax.experiments._compare.methods import Method, checked_methods
from fredi_jax.experiments._compare.study import Study
from fredi_jax.experiments._compare.sweep import Networks, Sweep
from fredi_jax.experiments._compare.trials import Case, run_trials, searched

_log = logging.getLogger(__name__)


def compare(
    methods: Mapping[str, Method] | Sequence[Method],
    scenario: Networks = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 50,
    seed: int = 0,
    against: str | None = None,
    fading: bool = False,
    **settings: Any,
) -> Study:
    """Run methods on the same random networks, over a varied parameter and many seeds.

    Every answer is scored by the checker, and the thresholds are searched once for each draw. A
    draw in which a method raises, returns nonsense or breaks a constraint is reported, and counts
    as detecting nothing. After Ctrl-C, the result holds the draws that were finished. In a cluster,
    the processes share the seeds and each gets the whole result.

    Args:
        methods: a list, or a dict that names them. Each is a method of `solvers.plan`, a dict with
            its own options such as `{"method": "joint", "fairness": 2}`, or a function, which may
            be given as FILE.py:NAME. A function takes a `Scenario`, and returns an association or
            an association and capacities. It also gets these, if it has parameters of their names:
            `needed_hz` [ue, server], the bandwidth of each link, infinite if it cannot be used;
            `utility` [ue, capacity], the best that thresholds reach; and the draw's `seed`.
        scenario: a `Scenario`, its file, or a function from a seed to a `Scenario`. By default
            `draw_scenario` draws one for each seed, with 24 UEs.
        vary: the values of a parameter, or of several for all their combinations. Any of the
            `settings` can vary. Varied `ues` are taken from one network with the most of them, so
            its servers stay fixed, unless `load` is given too.
        seeds: the number of draws, or their seeds.
        seed: the first seed, where `seeds` is a number.
        against: the method that paired differences are taken to; by default the first.
        fading: draw Rayleigh fading for each seed, with the gains of `scenario` as means.
        **settings: `ues`, `servers`, `layout`, `load` and `traces` as for `draw_scenario`;
            arguments of `Scenario` and keys of its `channel`; and options of `solvers.plan`. Of a
            given scenario, each seed takes `ues` UEs at random.

    Returns:
        The means, intervals and single draws, with their tables and figures.

    Examples:
        >>> def strongest(scenario):
        ...     return scenario.gain_db.argmax(1)
        >>> study = compare({"joint": "joint", "mine": strongest}, ues=6, seeds=3,
        ...                 vary={"server_capacity": [60, 120]})
        >>> table = study.table()
        >>> bool((table["objective_diff"][table["method"] == "mine"] < 0).all())
        True
    """
    named = checked_methods(methods)
    against = next(iter(named)) if against is None else against
    check_choice("method to compare against", against, named)
    sweep = Sweep(scenario, settings, vary, fading)
    chosen = _checked_seeds(seeds, seed)

    def draw(one: int) -> list[Case]:
        cases = searched(sweep.cases(one))
        return list(map(with_grid_loss, cases)) if one == chosen[0] else cases

    with _each_note_once():
        attempt = functools.partial(attempt_all, named)
        trials = run_trials(draw, attempt, chosen, "Draws", keep_on_interrupt=True)
    study = Study(sweep, trials, against)
    for note in study._warnings if is_writer() else ():
        _log.warning("%s", note)
    return study


def _checked_seeds(seeds: Any, first: Any) -> list[int]:
    given = np.array([first, *seeds] if np.iterable(seeds) else [first, seeds])
    if given.dtype.kind in "iu" and given.ndim == 1 and given.min() >= 0:
        found = given[1:].tolist() if np.iterable(seeds) else list(range(first, first + seeds))
        if found and len(set(found)) == len(found):
            return found
    raise InputError(
        f"seeds is {seeds!r} and seed is {first!r}. Give a number of draws from 1, or distinct "
        "whole seeds from 0."
    )


@contextlib.contextmanager
def _each_note_once() -> Iterator[None]:
    """What the package has to say of one network, it would say of thousands."""
    said = set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        known = record.msg in said
        said.add(record.msg)
        return not known

    prefixes = tuple(f"fredi_jax.{part}" for part in ("solvers", "_network", "_search"))
    names = [name for name in logging.root.manager.loggerDict if name.startswith(prefixes)]
    with contextlib.ExitStack() as filtered:
        for logger in map(logging.getLogger, names):
            logger.addFilter(is_new)
            filtered.callback(logger.removeFilter, is_new)
        yield
