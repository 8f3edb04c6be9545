"""Overflow in real periods, and alarms, against plain loops."""

import numpy as np
import pytest

import fredi_jax as fj
from support.exit_rule import all_pairs

PERIOD, GRID = 10, [i / 10 for i in range(11)]


def cameras(seed, count=6, frames=30, shuffle=True):
    """Each camera has an incident, or none, and light of its own. Rows are in no order."""
    random = np.random.default_rng(seed)
    start, time = random.integers(3 * frames, size=(count, 1)), np.arange(frames)
    start[0] = 5
    labels = (time >= start) & (time < start + 8)
    margins = random.normal(size=(count, frames, 3)).cumsum(-1) + random.normal(size=(count, 1, 1))
    margins += 4 * labels[..., None] - 2.5
    traces = fj.Traces.from_margins(
        margins.reshape(-1, 3),
        labels.ravel(),
        sequences=np.repeat(np.arange(count), frames),
        times=np.tile(60 * time, count),
    )
    return traces.take(random.permutation(traces.events)) if shuffle else traces


def window_counts(traces, low, high):
    sent = fj.decide(traces, low, high).critical
    rows = sent[np.lexsort((traces.times, traces.sequences))].reshape(-1, 30)
    return np.lib.stride_tricks.sliding_window_view(rows, PERIOD, axis=1).sum(-1).ravel()


def test_overflow_is_the_share_of_real_periods_over_the_capacity():
    traces = cameras(0)
    loose = fj.Traces.from_margins(traces.margins, traces.labels)
    curves = fj.frontier([loose, traces], 0.1, period=PERIOD)
    for capacity in range(PERIOD + 1):
        point = curves[1]._point(capacity)
        share = np.mean(window_counts(traces, point.alpha_low, point.alpha_high) > capacity)
        assert point.overflow == curves.overflow[1, capacity] == pytest.approx(share)
    assert curves.overflow[1, 6] > 3 * curves.overflow[0, 6]  # which is the binomial tail
    at = curves._overflow_at(np.array([1, 0, 1]), np.array([6, 6, 2]))
    assert at.tolist() == curves.overflow[[1, 0, 1], [6, 6, 2]].tolist()


@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "f1", "min_saving": 0.3}, {"objective": "saving", "min_tpr": 0.3}],
)
def test_a_limit_on_overflow_gives_the_best_of_all_pairs(options):
    objective = options.get("objective", "tpr")
    for seed in range(3):
        traces = cameras(seed)
        curve = fj.frontier(traces, 0.1, period=PERIOD, max_overflow=0.05, **options)
        each = [(fj.evaluate(traces, x), window_counts(traces, *x)) for x in all_pairs(GRID)]
        for capacity in range(PERIOD + 1):
            allowed = [
                (getattr(one, objective), -one.load, one.saving)
                for one, counts in each
                if np.mean(counts > capacity) <= 0.05
                and one.load <= capacity / PERIOD
                and one.saving >= options.get("min_saving", 0) - 1e-12
                and one.tpr >= options.get("min_tpr", 0)
            ]
            point = curve._point(capacity)
            assert point.found == bool(allowed) and point.overflow <= 0.05
            if allowed:
                own = getattr(point, objective), -point.load, point.saving
                assert own == pytest.approx(max(allowed))


@pytest.mark.slow
def test_guarded_overflow_holds_for_new_cameras_where_the_binomial_tail_fails():
    world, broken, tprs = cameras(99, count=2000, shuffle=False), [0, 0], []
    for seed in range(20):
        traces = cameras(seed, count=150)
        for named, own in enumerate(
            [fj.Traces.from_margins(traces.margins, traces.labels), traces]
        ):
            curve = fj.frontier(own, 0.02, period=PERIOD, max_overflow=0.08, confidence=0.9)
            pair = curve.alpha_low[5], curve.alpha_high[5]
            broken[named] += np.mean(window_counts(world, *pair) > 5) > 0.08
        tprs.append(curve.tpr[5])
    assert broken[1] <= 2 and broken[0] >= 15 and np.mean(tprs) > 0.25


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({}, "a period of at most 30"), ({"period": 10, "prevalence": 0.1}, "Leave the prevalence")],
)
def test_overflow_does_not_apply_where_sequences_cannot_show_it(options, remedy):
    assert np.isnan(fj.frontier(cameras(0), 0.1, **options).overflow).all()
    with pytest.raises(fj.InputError, match=remedy):
        fj.frontier(cameras(0), 0.1, max_overflow=0.1, **options)


def test_incidents_delays_and_false_alarms():
    # a: a false alarm, and one a frame late that runs on. b: a miss and a false alarm.
    # c: one that began as a false alarm, and one that is two frames late.
    labels = list(map(int, "0001110" + "1100" + "010111"))
    raised = list(map(int, "1100111" + "0001" + "110001"))
    sequences, scores = np.repeat(["a", "b", "c"], [7, 4, 6]), np.array(raised, float)[:, None]
    untimed = fj.Traces.from_scores(scores, labels, sequences=sequences)
    scored = fj.evaluate(untimed, (0.5, 0.5))
    assert (scored.incidents, scored.incidents_seen, scored.median_delay_frames) == (4, 3, 1)
    assert (scored.false_alarms, scored.false_alarms_per_1000_frames) == (3, 375)
    assert scored.median_delay_s is None and scored.false_alarms_per_hour is None
    timed = fj.Traces.from_scores(scores, labels, sequences=sequences, times=90 * np.arange(17))
    scored = fj.evaluate(timed.take(np.arange(17)[::-1]), (0.5, 0.5))
    assert (scored.median_delay_s, scored.false_alarms_per_hour) == (90, 15)
    assert fj.evaluate(fj.Traces.from_scores(scores, labels), (0.5, 0.5)).incidents is None
