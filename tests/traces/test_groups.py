"""Groups, sequences and times of events."""

import numpy as np
import pytest

from fredi_jax import InputError, Traces

SCORES = np.array([[0.1, 0.2], [0.8, 0.9], [0.3, 0.1], [0.6, 0.7], [0.2, 0.4], [0.9, 0.9]])
LABELS = [0, 1, 0, 1, 0, 1]
KNOWN = {
    "groups": ["north", "north", "north", "north", "süd", "süd"],
    "sequences": ["a", "a", "b", "b", "c", "c"],
    "times": [0, 60.5, 0, 60, 1.7e9, 1.7e9 + 0.04],
}


def known(traces):
    return {key: getattr(traces, key).tolist() for key in KNOWN}


def test_they_are_kept_by_take_and_by_the_file(tmp_path):
    traces = Traces.from_scores(SCORES, LABELS, **KNOWN)
    traces.save(tmp_path / "t.npz")
    assert known(Traces.load(tmp_path / "t.npz")) == KNOWN
    assert known(traces.take([5, 0, 0])) == {k: [v[5], v[0], v[0]] for k, v in KNOWN.items()}


def test_without_groups_each_sequence_is_one():
    traces = Traces.from_margins(SCORES, LABELS, sequences=[7, 7, 8, 8, 9, 9])
    assert traces.groups.tolist() == traces.sequences.tolist() == list("778899")
    assert traces.times is None
    assert Traces.from_margins(SCORES, LABELS).groups is None


def test_one_row_stands_for_all_ues_of_a_batch():
    batch = Traces.from_scores([SCORES, SCORES], LABELS, **KNOWN)
    assert known(batch.take(slice(2))) == {key: [row[:2]] * 2 for key, row in KNOWN.items()}


def test_dates_become_seconds():
    dates = np.datetime64("1970-01-02") + np.arange(6) * np.timedelta64(500, "ms")
    times = Traces.from_scores(SCORES, LABELS, times=dates).times
    assert times.tolist() == [86400 + i / 2 for i in range(6)]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": list("aabb")}, r"groups have shape \[4\], but the events need \[6\]"),
        ({"groups": ["a", "a", None, "b", "b", "b"]}, "groups hold 'None' at event 2"),
        ({"groups": [1, 1, 2, np.nan, 3, 3]}, "groups hold 'nan' at event 3"),
        ({"sequences": ["a", "", "b", "b", "c", "c"]}, "sequences hold '' at event 1"),
        (
            {"sequences": list("aaabbb"), "groups": list("xxyyzz")},
            "'a' lies in two groups, 'x' and",
        ),
        ({"times": [0, 1, 2, 3, 4, np.nan]}, "times hold nan at event 5"),
    ],
)
def test_faults_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Traces.from_scores(SCORES, LABELS, **given)
