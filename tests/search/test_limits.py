"""A limit is one record: all that is said here of a made-up one follows from its entry."""

import json

import numpy as np
import pytest
from scipy import stats

import fredi_jax as fj
from fredi_jax._search.frontier import search
from fredi_jax._search.question import limits as records
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.question.limits import NORMAL, Limit, Limits, Price
from support.synthetic import drifting_traces

POOL, GRID = drifting_traces(0, events=3000), Grid.checked(0.01)
MADE_UP = {
    "max_toll": (
        Limit("max_toll", "a toll of at most {:g}", lambda *_: Price(0.5, 0.125)),
        0.4,
        lambda rates: 0.5 * rates.load + 0.125 * 4 * (1 - rates.saving) <= 0.4,
    ),
    "min_specificity": (
        Limit("min_specificity", "a specificity of {:g}", lambda *_: Price(-1, 0, 1), NORMAL),
        0.85,
        lambda rates: 1 - rates.fpr >= 0.85,
    ),
}


@pytest.fixture(params=MADE_UP)
def made_up(request, monkeypatch):
    """The keyword that sets the limit, and a function that says whether rates keep it."""
    limit, value, keeps = MADE_UP[request.param]
    monkeypatch.setattr(records, "LIMITS", [*records.LIMITS, limit])
    return {limit.name: value}, keeps


def test_the_plain_search_finds_the_best_pair_within_it(made_up):
    keyword, keeps = made_up
    traces = POOL.take(slice(401))
    curve, table = search(traces, GRID, Limits.checked(**keyword)), fj.sweep(traces, 0.01)
    best = [table.tp[keeps(table) & (table.tp + table.fp <= x)].max(initial=0) for x in range(402)]
    assert curve.tp.tolist() == best
    assert best[-1] < table.tp.max()


def test_it_holds_on_new_events_only_with_confidence(made_up):
    (keyword, keeps), broken = made_up, {None: 0, 0.95: 0}
    for seed in range(40):
        traces = POOL.take(np.random.default_rng(seed).integers(POOL.events, size=400))
        for confidence in broken:
            curve = search(traces, GRID, Limits.checked(confidence=confidence, **keyword))
            true = fj.evaluate(POOL, curve._point(400))
            assert true.tpr > 0.1
            broken[confidence] += not keeps(true)
    assert broken[0.95] <= stats.binom.ppf(0.99, 40, 0.05) < broken[None]


def test_a_reason_names_it_and_rates_can_be_checked_against_it(made_up):
    keyword, keeps = made_up
    limits = Limits.checked(min_tpr=0.99, **keyword)
    (name,), own = keyword, Conditions.checked(np.array([POOL.events]))
    assert limits.words(own.of(0))[name] in search(POOL, GRID, limits).at(budget=1).reason
    assert Limits.checked(**json.loads(json.dumps(limits.keywords()))) == limits
    table = fj.sweep(POOL.take(slice(401)), 0.01)
    rates = {"tpr": table.tpr, "fpr": table.fpr, "load": table.load, "macs": 4 - 4 * table.saving}
    np.testing.assert_array_equal(limits.kept(own, np.array([4.0]), **rates)[name], keeps(table))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_fp": 0.1}, "Did you mean 'max_fpr'"),
        ({"min_tpr": "high"}, "min_tpr must be a share"),
        ({"min_saving": 1.5}, "min_saving must be a share"),
        ({"min_saving": -0.1}, "min_saving must be a share"),  # these exits cannot overspend
    ],
)
def test_bad_values_are_named(keywords, message):
    with pytest.raises(fj.InputError, match=message):
        search(POOL, GRID, Limits.checked(**keywords))
