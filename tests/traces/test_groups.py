"""Groups, sequences and times of events."""

import logging
from pathlib import Path

import numpy as np
import pytest

from fredi_jax import InputError, Scenario, Traces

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


COLUMNS = {"group_column": "Site", "sequence_column": "clip", "time_column": "when"}
WIDE = "site,clip,when,label,exit_1,exit_2\n" + "".join(
    f"{site},{clip},{time},{label},{first},{last}\n"
    for site, clip, time, label, (first, last) in zip(*KNOWN.values(), LABELS, SCORES, strict=True)
)
LONG = "id,exit,score,site,clip,when,label\n" + "".join(
    f"{event},{exit},{SCORES[event, exit]},{WIDE.splitlines()[event + 1].rsplit(',', 2)[0]}\n"
    for exit in (1, 0)
    for event in reversed(range(6))
)


@pytest.fixture
def load(tmp_path):
    def load(text, **columns):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return Traces.load(tmp_path / "t.csv", **columns)

    return load


@pytest.mark.parametrize(
    "text", [WIDE, LONG, WIDE.replace("north,b", " North,b"), WIDE.replace("label", "fire")]
)
def test_they_come_from_the_columns_that_are_named(load, text, caplog):
    caplog.set_level(logging.INFO)
    traces = load(text, **COLUMNS)
    assert (known(traces), traces.scores.tolist()) == (KNOWN, SCORES.tolist())
    assert traces.labels.tolist() == LABELS
    assert "6 events in 3 sequences of 2 groups" in caplog.text


def test_no_title_makes_groups_by_itself(load):
    assert load(WIDE.replace("site", "group")).groups is None


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["1970-01-01T01:00:00+01:00", "1970-01-01 00:01:00.5"], [0, 60.5]),
        (["1970:01:02 00:00:00", "1970/01/02 00:00:01"], [86400, 86401]),
        (["0:00:01.5", "25:00:00"], [1.5, 90000]),
    ],
)
def test_times_may_be_dates_or_clocks(load, cells, seconds):
    text = f"clip,when,label,exit_1\na,{cells[0]},0,0.1\na,{cells[1]},1,0.9\n"
    assert load(text, sequence_column="clip", time_column="when").times.tolist() == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("site", "place"), "--group-column: there is no column 'Site', only place"),
        (WIDE.replace("north,b", ",b"), "row 4, column 'site' is empty"),
        (WIDE.replace("north,b", "NaN,b"), "row 4, column 'site' is 'NaN'"),
        (WIDE.replace("süd", "North"), "--group-column 'Site' is 'north' for every event"),
        (WIDE.replace("süd,c", "süd,a"), "sequence 'a' lies in two groups, 'north' and 'süd'"),
        (WIDE.replace("60.5", "01/02/2024"), "row 3, column 'when': '01/02/2024' is no time"),
        (WIDE.replace("60.5", "2024-02-01"), "row 3, column 'when'.* all of them dates"),
        (WIDE.replace("60.5", "1700000000000"), "not milliseconds"),
        ("site,clip,when,label,exit_1\na,a,45473.5868055556,0,0.1\nb,b,45474,1,0.9", "or days"),
        (LONG.replace("süd", "west", 1), "row 2, column 'site' differs from row 8"),
    ],
)
def test_faulty_columns_are_named(load, text, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        load(text, **COLUMNS)


def test_the_arrays_of_an_npz_can_be_named_and_namesakes_are_left_alone(tmp_path, caplog):
    path, own = tmp_path / "t.npz", dict(zip(COLUMNS.values(), KNOWN.values(), strict=True))
    np.savez(path, scores=SCORES, labels=LABELS, times=SCORES, groups=[1, 2], **own)
    assert known(Traces.load(path, **COLUMNS)) == KNOWN
    assert not caplog.text
    assert (Traces.load(path).times, Traces.load(path).groups) == (None, None)
    assert "'groups' is not one value for each event" in caplog.text
    np.savez(path, scores=SCORES, labels=LABELS, groups=np.array(KNOWN["groups"], object))
    assert Traces.load(path).groups is None and "pickled objects" in caplog.text
    np.savez(path, scores=SCORES, labels=LABELS, **KNOWN)
    assert known(Traces.load(path)) == KNOWN


def test_scenarios_keep_them_when_drawn_and_saved(tmp_path, fredi, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"s{i % 7},{i % 2},{0.2 + i % 2 / 2 + i % 7 / 100}\n" for i in range(140))
    Path("t.csv").write_text("site,label,exit_1\n" + "".join(rows))
    Path("at.csv").write_text("x_m,y_m\n0,0\n")
    for network in ("--ues", 2), ("--sites", "at.csv", "--cameras", "at.csv"):
        options = "--traces", "t.csv", "--group-column", "site", "--out", "net.toml"
        assert fredi("scenario", *network, *options).status == 0
        Scenario.load("net.toml").save("copy.json")
        for traces in Scenario.load("copy.json").traces:
            sites = np.rint((traces.scores[:, 0] - 0.2 - traces.labels / 2) * 100).astype(int)
            assert traces.groups.tolist() == [f"s{site}" for site in sites]


def test_the_kept_file_of_version_3_opens():
    traces = Traces.load(Path(__file__).parents[1] / "formats" / "traces_v3.npz")
    assert (known(traces), traces.scores.tolist()) == (KNOWN, SCORES.tolist())
    assert "6 in 3 sequences of 2 groups" in traces._repr_html_()
