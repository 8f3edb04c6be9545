import csv
import dataclasses
import re

import numpy as np
import pytest

import fredi_jax as fj
from fredi_jax.experiments import _s1_paper, reproduce
from support.synthetic import drifting_traces


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s1")
    return folder, reproduce("s1", folder, realizations=12)["s1"]


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "exits", "accuracy", "tprs"),
    [
        ("mobilenet_v2", 18, 0.975, {0.1: 0.187, 0.2: 0.386, 0.3: 0.583, 0.8: 0.984}),
        ("shufflenet_v2", 9, 0.88, {0.3: 0.579, 0.8: 0.975}),
    ],
)
def test_the_bundled_traces_reach_the_papers_tpr(results, name, exits, accuracy, tprs):
    traces = fj.Traces.load(name)
    assert (traces.events, traces.exits) == (2000, exits)
    assert np.mean((traces.margins[:, -1] > 0) == traces.labels) >= accuracy
    rows = [row for row in read_rows(results[0] / "s1.csv") if row["backbone"] == name]
    assert len(rows) == 20
    dual = {float(row["budget"]): float(row["tpr"]) for row in rows if row["policy"] == "dual"}
    assert all(dual[budget] >= tpr for budget, tpr in tprs.items())


def test_the_report_stands_alone(results):
    folder, result = results
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert page.count('class="held"') == sum(claim["held"] is True for claim in result["claims"])
    assert (folder / "s1.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "s1.tex").read_text(encoding="utf-8").isascii()


def test_guarding_cuts_the_overshoots(results):
    shares = {}
    for row in results[1]["tables"]["s1_held_out"]:
        shares.setdefault(row["method"], []).append(row["overshoots"])
    in_sample, guarded, limited = map(np.mean, shares.values())
    assert limited <= guarded < 0.2 < in_sample


def test_verdicts_follow_the_results():
    blank = fj.frontier(drifting_traces(0), 0.02).at(0)
    points = {
        ("mobilenet_v2", policy, tenths / 10): dataclasses.replace(blank, tpr=tpr)
        for tenths in range(1, 11)
        for policy, tpr in (("dual", 1.0), ("single", 0.5))
    }
    assert [claim.held for claim in _s1_paper.claims(points, None)[:3]] == [True, True, None]
    points["mobilenet_v2", "dual", 0.3] = dataclasses.replace(blank, tpr=0.4)
    assert [claim.held for claim in _s1_paper.claims(points, None)[:3]] == [False, False, None]


def test_users_names_stay_text_and_earlier_sections_stay(fredi, tmp_path):
    names = ["<b>", "a_b&c", "=1+1", "$x", "[red]", "_$\\x$"]
    for name in names:
        drifting_traces(0).save(tmp_path / f"{name}.npz")
    out = tmp_path / "out"
    out.mkdir()
    (out / "report.html").write_text(
        '<section id="s1">stale</section><section id="s2">kept</section>'
    )
    options = [word for name in names for word in ("--traces", tmp_path / f"{name}.npz")]
    run = fredi("reproduce", "s1", "--out", out, "--realizations", 1, "--json", *options)
    assert {row["backbone"] for row in run.json["scenarios"]["s1"]["tables"]["s1"]} == set(names)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert ["<b>" in page, "&lt;b&gt;" in page, "stale" in page, ">kept<" in page] == [
        False,
        True,
    ] * 2
    assert "'=1+1" in {row["backbone"] for row in read_rows(out / "s1.csv")}
    table = (out / "s1.tex").read_text(encoding="utf-8")
    assert all(x in table for x in (r"a\_b\&c &", r"\$x &", "{[}red{]} &", r"\textless{}b"))


def test_an_unknown_scenario_is_named():
    with pytest.raises(fj.InputError, match="Unknown scenario 's4'"):
        reproduce("s4")
