"""The mechanism of every study on networks: draws, the points of a sweep, and methods.

A draw is what one seed gives: a `Case` for each point of the sweep. All methods meet the same
cases, so their differences are paired. `compare` and the paper's S2 and S3 all run on this.
"""

import logging
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._base.cluster import map_shared
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers import Plan
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses

Measures = dict[str, Any]  # of what JSON can hold, since they travel between processes

_NEWS_SECONDS = 10

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Case:
    """One network of a draw.

    Attributes:
        searching: the keywords of `plan` that belong to the threshold search.
        solving: its other keywords.
        facts: what the drawing itself has to report, such as how often it started again.
        responses: the UEs' best thresholds at every capacity, once `searched` has found them.
    """

    scenario: Scenario
    searching: Mapping[str, Any] = field(default_factory=dict)
    solving: Mapping[str, Any] = field(default_factory=dict)
    facts: Measures = field(default_factory=dict)
    responses: Responses | None = None

    def plan(self, method: str, **options: Any) -> Plan:
        """`solvers.plan` without its threshold search."""
        assert self.responses is not None
        return plan_from(self.scenario, self.responses, method, **{**self.solving, **options})


def searched(cases: Sequence[Case]) -> list[Case]:
    """The cases with their responses, from one search for all that ask the same of it."""
    together: dict[tuple[Any, ...], list[int]] = {}
    for index, case in enumerate(cases):
        # By identity, as a grid may be an array. The points of a sweep share their objects.
        asked = tuple((key, id(value)) for key, value in case.searching.items())
        together.setdefault(asked, []).append(index)
    found = list(cases)
    for members in together.values():
        scenarios = [cases[index].scenario for index in members]
        each = Responses.of_each(scenarios, **cases[members[0]].searching)
        for index, responses in zip(members, each, strict=True):
            found[index] = replace(cases[index], responses=responses)
    return found


@dataclass(frozen=True)
class Trials:
    """What each method achieved in each case, as `outcomes[draw][point][method]`.

    `seeds` are those of the finished draws. After Ctrl-C they are fewer than were asked for.
    """

    seeds: Sequence[int]
    outcomes: Sequence[Sequence[Mapping[str, Measures]]]
    interrupted: bool = False

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.outcomes[0][0])

    def values(self, method: str, key: str) -> Float[np.ndarray, "point draw"]:
        """One measure of one method; NaN where it has none."""
        found = [[case[method].get(key, math.nan) for case in draw] for draw in self.outcomes]
        return np.array(found, float).T


def run_trials(
    draw: Callable[[int], Sequence[Case]],
    attempt: Callable[[Case], Mapping[str, Measures]],
    seeds: Sequence[int],
    label: str,
    *,
    keep_on_interrupt: bool = False,
) -> Trials:
    """Let `attempt` try every method on each case of each seed's `draw`.

    The seeds are dealt out over the processes of a cluster, and each process gets all outcomes.
    A case's `facts` join the measures of every method.
    """
    news_due, stopped = time.monotonic() + _NEWS_SECONDS, False

    def one_draw(seed: int) -> list[dict[str, Measures]] | None:
        nonlocal news_due, stopped
        if stopped:
            return None
        try:
            if not sys.stderr.isatty() and time.monotonic() > news_due:  # a log gets no bar
                news_due = time.monotonic() + _NEWS_SECONDS
                _log.info("%s: %d of %d draws are done.", label, seeds.index(seed), len(seeds))
            return [
                {method: case.facts | measures for method, measures in attempt(case).items()}
                for case in draw(seed)
            ]
        except KeyboardInterrupt:
            if not keep_on_interrupt:
                raise
            stopped = True
            return None

    every = zip(seeds, map_shared(one_draw, seeds, label), strict=True)
    done = {seed: outcomes for seed, outcomes in every if outcomes is not None}
    if not done:
        raise KeyboardInterrupt
    return Trials(list(done), list(done.values()), interrupted=len(done) < len(seeds))
