"""Results that would mislead if they said no more than their status."""

import math

import numpy as np
import pytest

from fredi_jax import Scenario, Traces, draw_scenario
from fredi_jax.solvers import Plan, allocate, plan
from support.networks import POOL, tiny
from support.synthetic import drifting_traces

STEP = 0.05


def test_the_default_limit_of_a_link_is_named(caplog):
    scenario = Scenario(
        gain_db=[[-90]],
        eavesdropper_gain_db=-118,
        server_bandwidth_hz=20e6,
        server_capacity=4000,
        events=2000,
        traces=POOL[0],
    )
    for result in (
        allocate(scenario),
        plan(scenario, step=STEP),
        plan(scenario, method="joint", step=STEP),
    ):
        assert result.limited_by == ("link capacity",)
        assert "[limits] capacity = 100, the default" in result.notes[0] and "3,900" in repr(result)
    assert caplog.text.count("[limits] capacity") == 3
    lifted = allocate(scenario.replace(max_capacity=2000))
    assert (lifted.limited_by, lifted.notes) == ((None,), ())


def test_each_other_limit_that_binds_is_named():
    assert allocate(tiny()).limited_by == ("server capacity",) * 3
    narrow = allocate(tiny(server_capacity=[15, 90], server_bandwidth_hz=[20e6, 1.5e6]))
    assert sorted(narrow.limited_by, key=str) == [None, "server bandwidth", "server bandwidth"]
    strict = plan(tiny(server_capacity=99), step=STEP, max_fpr=0, min_tpr=0.1)
    assert [note.partition("held back by ")[2] for note in strict.notes if "held" in note] == [
        "an FPR of at most 0."
    ]


def test_a_plan_that_detects_nothing_is_not_called_optimal(fredi, tmp_path):
    tiny(server_capacity=0.5).save(tmp_path / "net.toml")
    out = fredi("plan", tmp_path / "net.toml", "--step", STEP).out
    assert "Status: no UE detects anything" in out and "optimal" not in out
    assert "optimal" not in repr(plan(tiny(server_capacity=0.5), method="joint", step=STEP))
    assert "but 1 of 3 UEs detects nothing" in repr(
        plan(tiny(server_capacity=[0.5, 2]), method="joint", step=STEP)
    )


def test_fredi_says_that_stage_a_is_optimal_and_what_joint_could_gain(fredi, tmp_path):
    (scenario := tiny(weight=[1, 2, 1.5], events=[20, 33, 7])).save(tmp_path / "net.toml")
    out = fredi("plan", tmp_path / "net.toml", "--step", STEP).out
    own, best = (plan(scenario, method=method, step=STEP).tpr for method in ("fredi", "joint"))
    gain = math.exp(np.average(np.log(best / own), weights=scenario.weight)) - 1
    assert "Status: optimal for Stage A" in out and "the grid of step 0.05" in out
    assert gain > 0.01 and f"joint could gain at most {100 * gain:.3g}%" in out


def test_infinities_and_nans_open_as_they_were(tmp_path):
    result = plan(tiny(weight=[1, 1, 50], server_capacity=[9, 0]), step=STEP)
    assert result.gap == result.theorem_gap == math.inf
    result.save(path := tmp_path / "plan.json")
    opened = Plan.load(path)
    assert (opened.objective, opened.gap, opened.theorem_gap) == (-math.inf, math.inf, math.inf)
    path.write_text(
        path.read_text()
        .replace('"format_version": 3', '"format_version": 2')
        .replace('"infinite"', '"other"')
    )
    assert Plan.load(path).gap == math.inf
    plan(tiny(), method="strongest", step=STEP).save(path)
    assert math.isnan(Plan.load(path).theorem_gap)


@pytest.mark.slow
def test_a_grid_that_costs_tpr_is_named_also_for_a_ue_that_gets_no_capacity():
    pool = Traces.load("mobilenet_v2_chosen")
    sharp = Traces.from_margins(3 * pool.margins, pool.labels, pool.macs)
    scenario = draw_scenario(4, servers=1, load=6, traces=sharp)
    coarse, fine = (plan(scenario, method="joint", grid=grid) for grid in (None, "exact"))
    blind = coarse.tpr == 0
    assert blind.any() and fine.tpr.all() and fine.objective > coarse.bound
    assert (coarse.grid_loss[blind] > 0.2).all() and "--grid quantiles" in coarse.notes[-1]
    assert not fine.grid_loss.any() and not fine.notes
    assert plan(scenario, method="joint", grid="quantiles").objective == pytest.approx(
        fine.objective
    )


def bursts(seed, groups, length):
    base = drifting_traces(seed, events=groups, exits=3)
    each = np.arange(groups).repeat(length)
    return Traces.from_scores(base.scores[each], base.labels[each], groups=each), base


@pytest.mark.parametrize(
    "method",
    [
        "joint",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("fredi", "sum-utility", "strongest")),
    ],
)
def test_a_promise_counts_groups_and_not_their_copies(method):
    grouped, single = zip(*(bursts(seed, 200, 5) for seed in range(3)), strict=True)
    options = {"method": method, "step": 0.1, "confidence": 0.9, "max_fpr": 0.3}
    copies = [Traces.from_scores(own.scores, own.labels) for own in grouped]
    by_group, naive = (
        plan(tiny(traces=list(own), events=20), **options) for own in (grouped, copies)
    )
    assert 0 < by_group.offloaded.sum() < naive.offloaded.sum()
    assert by_group.tpr.sum() == pytest.approx(
        plan(tiny(traces=list(single), events=20), **options).tpr.sum(), abs=0.15
    )


def test_with_sequences_overflow_is_counted_in_real_periods_or_left_out(fredi, tmp_path):
    base = drifting_traces(0, events=40, exits=3)
    frames = np.arange(40).repeat(10)  # each picture stays for ten frames
    traces = Traces.from_scores(base.scores[frames], base.labels[frames], sequences=frames // 4)
    scenario = tiny(traces=traces, events=10, server_capacity=[14, 7])
    result = plan(scenario, step=0.1)
    assert (result.overflow > 0.2).all()  # independent frames would give at most 0.055
    assert (plan(scenario, step=0.1, max_overflow=0.2).overflow <= 0.2).all()
    rescaled = plan(scenario, step=0.1, prevalence=0.1)
    assert np.isnan(rescaled.overflow).all() and "not independent" in rescaled.notes[-1]
    scenario.save(tmp_path / "net.toml")
    assert (
        "new group" in fredi("plan", tmp_path / "net.toml", "--step", 0.1, "--confidence", 0.8).err
    )


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_table_goes_into_a_data_frame_as_it_is(library):
    result = plan(tiny(security=[1, 9, 1], ue_names=["<b>", "yard", "door"]), step=STEP, admit=True)
    frame = pytest.importorskip(library).DataFrame(result.table())
    assert list(frame["tpr"]) == result.tpr.tolist() and frame["server"][0] == result.servers[0]
    assert "&lt;b&gt;" in result._repr_html_() and "can use no server" in result._repr_html_()
