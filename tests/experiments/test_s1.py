import csv
import dataclasses
import re
import shutil
import subprocess

import numpy as np
import pytest

import fredi_jax as fj
from fredi_jax.experiments import reproduce
from fredi_jax.experiments._s1 import paper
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
        ("mobilenet_v2", 18, 0.975, {0.1: 0.197, 0.2: 0.396, 0.3: 0.593, 0.8: 0.994}),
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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
@pytest.mark.parametrize(
    ("points", "tables"), [(345, ["s1_claims.tex", "s1_exact.tex"]), (430, ["*.tex"])]
)
def test_the_tables_fit_a_page_of_this_width(results, points, tables, tmp_path):
    files = [file for pattern in tables for file in results[0].glob(pattern)]
    body = "\\clearpage".join(file.read_text("ascii") for file in files)
    (tmp_path / "page.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\textwidth={points}pt"
        rf"\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, check=True, input=b"")
    log = (tmp_path / "page.log").read_text("latin-1")
    assert files and "Overfull" not in log and "Float too large" not in log


def test_the_first_table_has_the_papers_form_with_the_better_entries_in_bold(results):
    folder, result = results
    assert next(iter(result["tables"])) == "s1_table"
    lines = (folder / "s1_table.tex").read_text(encoding="utf-8").splitlines()
    rows = [line.split(" & ") for line in lines if "net\\_v2 &" in line]
    assert np.shape(rows) == (12, 8)
    dual, single = (["textbf" in cell for cell in row[3:]] for row in rows[6:8])  # at budget 0.8
    assert (dual[:4], single[:4]) == ([True, False, False, False], [False, False, True, False])


def test_searched_exactly_one_threshold_detects_as_much_and_two_compute_less(results):
    rows = [row for row in results[1]["tables"]["s1_exact"] if row["budget"] <= 0.4]
    assert len(rows) == 16
    assert all(row["exact_dual_tpr"] - row["exact_single_tpr"] < 0.0035 for row in rows)
    first = rows[0]
    assert (first["grid_single_tpr"], round(first["exact_single_tpr"], 1)) == (0, 0.2)
    assert first["exact_dual_saving"] > 0.8 > 0.1 > first["exact_single_saving"]
    rivals = {row["rule"] for row in results[1]["tables"]["s1_rules"]}
    assert rivals == {"dual", "single", "patience", "per-exit"}


@pytest.mark.slow
def test_budgets_a_prevalence_and_a_grid_reach_every_table():
    traces, options = drifting_traces(0), {"grid": "quantiles", "prevalence": 0.1}
    result = reproduce("s1", traces={"own": traces}, realizations=2, budgets=[0.15], **options)[
        "s1"
    ]
    assert {row["budget"] for rows in result["tables"].values() for row in rows} == {0.15}
    point, row = fj.frontier(traces, **options).at(budget=0.15), result["tables"]["s1_table"][0]
    assert (row["tpr"], row["load"]) == (point.tpr, point.load)
    assert result["tables"]["s1_held_out"][0]["load"] < 0.3 < point.tpr
    assert [claim["held"] for claim in result["claims"][1:]] == [None] * 10


@pytest.mark.slow
def test_held_out_halves_keep_a_cameras_frames_together():
    base, clip = drifting_traces(0, events=12), np.repeat(np.arange(12), 5)
    frames = fj.Traces.from_margins(base.margins[clip], base.labels[clip], sequences=clip)
    loose = fj.Traces.from_margins(frames.margins, frames.labels)
    traces = {"frames": frames, "loose": loose}
    rows = reproduce("s1", traces=traces, realizations=8, budgets=[0.6])["s1"]["tables"]
    tpr = {x["backbone"]: x["tpr"] for x in rows["s1_held_out"] if x["method"] == "in-sample"}
    assert tpr["frames"] < tpr["loose"] - 0.05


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
    assert [claim.held for claim in paper.claims(points, None)[:3]] == [True, True, None]
    points["mobilenet_v2", "dual", 0.3] = dataclasses.replace(blank, tpr=0.4)
    assert [claim.held for claim in paper.claims(points, None)[:3]] == [False, False, None]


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
