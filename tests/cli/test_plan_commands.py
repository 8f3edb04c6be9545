import json

import pytest

from fredi_jax import Scenario
from fredi_jax.solvers import Plan, plan
from support.networks import tiny

FAST = ("--step", 0.05, "--solver", "highs")


@pytest.fixture
def saved(tmp_path):
    def save(**changes):
        tiny(**changes).save(tmp_path / "net.toml")
        return tmp_path / "net.toml"

    return save


def test_a_drawn_scenario_is_planned_as_it_is(fredi, tmp_path):
    path = tmp_path / "new" / "net.yaml"
    assert fredi("scenario", "--ues", 6, "--out", path, "--json").json["ues"] == 6
    assert [traces.events for traces in Scenario.load(path).traces] == [100] * 6
    result = fredi("plan", path, "--json").json
    assert result["status"] == "optimal"
    assert result["objective"] <= result["bound"] <= result["objective"] + result["theorem_gap"]
    assert all(0 < ue["offloaded"] <= ue["capacity"] for ue in result["ues"])


def test_allocate_prints_the_documented_object(fredi, saved):
    outcome = fredi("allocate", saved(), "--solver", "highs", "--json")
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.json.keys() >= {"status", "solver", "objective", "bound", "gap", "solve_seconds"}
    assert outcome.json["ues"][0].keys() >= {
        "name",
        "server",
        "bandwidth_hz",
        "power_w",
        "capacity",
    }
    assert [server["ues"] for server in outcome.json["servers"]] == [2, 1]


def test_plan_passes_its_options_on_and_saves_what_it_prints(fredi, saved, tmp_path):
    options = {"objective": "f1", "max_fpr": 0.1, "min_saving": 0.2, "max_overflow": 0.3}
    flags = [
        part for key, value in options.items() for part in ("--" + key.replace("_", "-"), value)
    ]
    out = tmp_path / "plan.json"
    printed = fredi(
        "plan", saved(), "--method", "joint", *FAST, *flags, "--out", out, "--json"
    ).json
    expected = plan(tiny(), method="joint", step=0.05, solver="highs", **options)
    assert json.loads(out.read_text()) == printed
    assert Plan.load(out).to_dict()["ues"] == expected.to_dict()["ues"]


def test_no_detection_is_null_with_a_reason(fredi, saved):
    outcome = fredi("plan", saved(), *FAST, "--confidence", 0.9999, "--json")
    assert outcome.status == 0
    assert outcome.json["objective"] is outcome.json["ues"][0]["alpha_low"] is None
    assert "UE 'gate' detects nothing" in outcome.json["reasons"][0]
    assert "same distribution" in outcome.err


@pytest.mark.parametrize("command", [("allocate",), ("plan", *FAST)])
def test_an_infeasible_scenario_exits_with_3(fredi, saved, tmp_path, command):
    path = saved(security=[1, 4, 1])
    outcome = fredi(*command, path, "--json", "--plot", tmp_path / "none.png")
    assert (outcome.status, outcome.json["status"], outcome.json["ues"]) == (3, "infeasible", [])
    assert not (tmp_path / "none.png").exists()
    assert "UE 'yard' can use no server" in fredi(*command, path).out


def test_export_needs_no_licence(fredi, saved, tmp_path):
    pytest.importorskip("mosek")
    assert fredi("allocate", saved(), "--export", tmp_path / "model.cbf").status == 0
    assert "EXP 3" in (tmp_path / "model.cbf").read_text()
    assert fredi("allocate", saved(security=4), "--export", tmp_path / "none.cbf").status == 3


@pytest.mark.parametrize("command", [("allocate",), ("plan", *FAST, "--method", "sum-utility")])
def test_names_stay_text_in_the_table_and_the_plot(fredi, saved, tmp_path, command):
    names = ["[red]", "$x", "<b>a_b&c"]
    path = saved(ue_names=names, server_names=["$\\frac$", "=1+1\x1b"])
    outcome = fredi(*command, path, "--plot", tmp_path / "plan.svg")
    assert outcome.status == 0
    assert all(name in outcome.out for name in names)
    assert "\x1b" not in outcome.out
    assert "$\\frac$" in (tmp_path / "plan.svg").read_text()


def test_bad_input_exits_with_2_and_one_line(fredi, saved, tmp_path):
    path = saved()
    (tmp_path / "net.toml.traces" / "ue-2.npz").unlink()
    assert fredi("allocate", path).status == 0
    for arguments, words in [
        (("plan", path), "ue-2.npz"),
        (("allocate", tmp_path / "absent.toml"), "absent.toml"),
        (("allocate", path, "--out", path), "the scenario itself"),
        (("allocate", path, "--plot", tmp_path / "plot.txt"), "picture format"),
        (("scenario", "--out", tmp_path / "net.csv"), "cannot tell the format"),
    ]:
        outcome = fredi(*arguments)
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
        assert words in outcome.err


def test_check_passes_a_saved_plan_and_names_what_an_edit_breaks(fredi, saved, tmp_path):
    path, out = saved(), tmp_path / "plan.json"
    made = fredi("plan", path, *FAST, "--min-saving", 0.2, "--out", out, "--json").json
    outcome = fredi("check", path, out)
    assert outcome.status == 0 and "No constraint is broken" in outcome.out
    assert fredi("check", path, out, "--json").json["objective"] == pytest.approx(made["objective"])
    assert "min_saving of" in fredi("check", path, out, "--min-saving", 0.9).out

    made["ues"][0]["capacity"] = 1
    out.write_text(json.dumps(made))
    outcome = fredi("check", path, out)
    assert outcome.status == 3 and "Violation: offloaded load of 'gate'" in outcome.out
    rescored = fredi("check", path, out, "--rescore", "--json")
    assert rescored.status == 0 and rescored.json["ues"][0]["offloaded"] <= 1
    assert rescored.json["limits"] == made["limits"]


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        ({"association": [0, 1, 0]}, 0, "bound"),
        (
            {"ues": [{"name": name, "server": "south"} for name in ("yard", "gate", "door")]},
            0,
            "bound",
        ),
        (
            {"association": ["north"] * 3, "capacity": [15] * 3},
            3,
            "45 events a period, over the limit of 15",
        ),
        ({"association": [0, 1, 7]}, 2, "own.json: association: UE 'door' has 7"),
        ({"ues": [{"name": "gate"}]}, 2, "'server' is missing"),
    ],
)
def test_check_scores_a_bare_association(fredi, saved, tmp_path, content, status, words):
    (tmp_path / "own.json").write_text(json.dumps(content))
    outcome = fredi("check", saved(), tmp_path / "own.json", "--step", 0.05)
    assert outcome.status == status and words in outcome.out + outcome.err


@pytest.mark.parametrize("command", [("allocate",), ("plan", *FAST)])
def test_a_network_is_planned_again_in_place_after_a_server_fails(fredi, saved, tmp_path, command):
    out = tmp_path / "plan.json"
    before = fredi(*command, saved(), "--out", out, "--json").json
    failed = saved(server_capacity=[0, 9], security=[1, 1, 9])
    outcome = fredi(*command, failed, "--admit", "--previous", out, "--out", out)
    moved = sum(ue["server"] == "north" for ue in before["ues"][:2])
    assert outcome.status == 0 and f"2 UEs served, 1 refused, {moved} handover" in outcome.out
    assert "(refused)" in outcome.out and json.loads(out.read_text())["handovers"] == moved


def test_check_takes_the_plans_objective_unless_one_is_given(fredi, saved, tmp_path):
    path, out = saved(), tmp_path / "plan.json"
    fredi("plan", path, *FAST, "--objective", "f1", "--out", out)
    assert fredi("check", path, out, "--json").json["metric"] == "f1"
    assert fredi("check", path, out, "--objective", "tpr", "--json").json["metric"] == "tpr"
