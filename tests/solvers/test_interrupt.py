"""Progress, Ctrl-C in each phase, the shared time limit, and solves from several threads."""

import re
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from fredi_jax.solvers import Interrupted, Plan, allocate, plan
from fredi_jax.solvers.common.branching import refine
from fredi_jax.solvers.common.native import highs
from fredi_jax.solvers.results.check import violations
from support import tiny
from support.networks import sparse, unequal_city

CITY = unequal_city(70, 24)
OPTIONS = {"solver": "highs", "step": 0.02}


@pytest.mark.parametrize(
    ("method", "phase"),
    [
        ("fredi", "stage A"),
        ("joint", "stage A"),
        ("joint", "joint"),
        ("sum-utility", "sum-utility"),
        ("sum-utility", "Jain envelope"),
    ],
)
def test_ctrl_c_in_each_phase_hands_back_a_checked_plan(method, phase):
    seen = []

    def press(state):
        seen.append(state.phase)
        if seen.count(phase) == 1 and state.phase == phase:
            signal.raise_signal(signal.SIGINT)

    gap = 0.01 if phase == "Jain envelope" else 0
    with pytest.raises(Interrupted) as stop:
        plan(CITY, method=method, gap=gap, progress=press, **OPTIONS)
    result = stop.value.result
    assert phase in seen and result.status == "feasible"
    assert not violations(CITY, result) and result.objective <= result.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_cancels_the_branching(monkeypatch):
    monkeypatch.setattr(refine, "is_sparse", lambda *_: False)
    run, models = highs.Model.run, []

    def pressing(model, effort, poll):
        models.append(model)
        return run(model, effort, lambda: effort.left and signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(highs.Model, "run", pressing)
    with pytest.raises(Interrupted) as stop:
        allocate(CITY, solver="highs", gap=0)
    assert len(models) == 1 and stop.value.result.status == "feasible"


def test_progress_only_improves_and_ends_at_the_result():
    states = []
    result = plan(CITY, method="joint", gap=1e-3, progress=states.append, **OPTIONS)
    joint = [state for state in states if state.phase == "joint"]
    assert len(joint) > 2
    for name, sign in (("objective", 1), ("bound", -1), ("seconds", 1)):
        values = [sign * getattr(state, name) for state in joint]
        assert values == sorted(values)
    assert (joint[-1].objective, joint[-1].gap) == pytest.approx((result.objective, result.gap))


def test_stage_a_leaves_the_joint_search_its_time():
    """At gap 0, Stage A of this network would not end in hours."""

    def stop_in_joint(state):
        if state.phase == "joint":
            raise KeyboardInterrupt

    with pytest.raises(Interrupted):
        plan(CITY, method="joint", gap=0, progress=stop_in_joint, **OPTIONS)


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot be sent Ctrl-C alone")
def test_the_command_logs_its_progress_and_keeps_the_plan(tmp_path):
    CITY.save(tmp_path / "city.toml")
    arguments = ["plan", tmp_path / "city.toml", "--gap", 0, "--out", tmp_path / "plan.json"]
    with tiny.start(*arguments, "--solver", "highs", module="fredi_jax") as process:
        line = next(line for line in process.stderr if "stage A" in line)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert re.search(r"\d s  stage A: objective \S+, bound \S+, gap \S+", line)
    assert process.returncode == 130 and "Status: feasible" in out
    assert not violations(CITY, Plan.load(tmp_path / "plan.json"))


def test_threads_give_what_one_solve_after_another_gives():
    scenarios = [*map(sparse, range(9)), *(unequal_city(12, 5, seed) for seed in range(3))]

    def solve(scenario):
        return allocate(scenario, solver="highs", gap=1e-6).objective

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(solve, scenarios))
    assert str(together) == str(list(map(solve, scenarios)))  # as text, NaN equals NaN
