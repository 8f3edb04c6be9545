"""MOSEK's model is proved by SCIP, and its statuses by a stand-in for the licensed call alone."""

import signal
import sys
import threading

import numpy as np
import pytest

from fredi_jax import InputError, draw_scenario
from fredi_jax.solvers import Interrupted, allocate, export_model, plan
from fredi_jax.solvers._allocate import NoModelError
from fredi_jax.solvers.common.reasons import usable_network
from fredi_jax.solvers.stage_a import mosek as _mosek
from support.networks import awkward, tiny

mosek = pytest.importorskip("mosek")
fusion = pytest.importorskip("mosek.fusion")

licensed = pytest.mark.skipif(not _mosek.is_licensed(), reason="needs a MOSEK licence")
unlicensed = pytest.mark.skipif(_mosek.is_licensed(), reason="MOSEK has a licence here")


def test_scip_finds_the_highs_optimum_in_the_exported_model(tmp_path):
    pytest.importorskip("pyscipopt")
    from support.cbf import solve_cbf

    statuses = []
    for scenario in map(awkward, range(60)):
        try:
            export_model(scenario, tmp_path / "model.cbf")
        except NoModelError:
            continue
        status, optimum = solve_cbf(tmp_path / "model.cbf")
        result = allocate(scenario, solver="highs", gap=0)
        statuses.append(result.status)
        assert (status == "infeasible") == (result.status == "infeasible")
        if result.solved:
            assert optimum == pytest.approx(result.objective, abs=1e-4)
    assert statuses.count("optimal") > 30
    assert "infeasible" in statuses


def test_export_writes_ptf_and_refuses_other_endings(tmp_path):
    export_model(tiny(), tmp_path / "model.ptf")
    assert "PEXP" in (tmp_path / "model.ptf").read_text()
    with pytest.raises(InputError, match=r"\.cbf or \.ptf"):
        export_model(tiny(), tmp_path / "model.lp")
    with pytest.raises(InputError, match=r"no model.*security level"):
        export_model(tiny(security=5), tmp_path / "none.cbf")
    assert [path.name for path in tmp_path.iterdir()] == ["model.ptf"]


@licensed
def test_a_real_solve_finds_the_highs_optimum():
    for scenario in map(awkward, range(40)):
        ours, theirs = (allocate(scenario, solver=name, gap=1e-6) for name in ("highs", "mosek"))
        assert theirs.status == ours.status
        assert theirs.objective == pytest.approx(ours.objective, abs=1e-4, nan_ok=True)
    assert allocate(tiny()).solver == "mosek"


@unlicensed
def test_without_a_licence_auto_takes_highs_and_mosek_says_how_to_get_one():
    assert allocate(tiny()).solver == "highs"
    for solve in (allocate, plan):
        with pytest.raises(InputError, match=r"no valid licence.*mosek\.lic"):
            solve(tiny(), solver="mosek")


@unlicensed
def test_a_licence_that_fails_at_the_solve_is_explained_too(monkeypatch):
    monkeypatch.setattr(_mosek, "_licence_fault", lambda: None)
    with pytest.raises(InputError, match=r"err_.*licen.*academic or trial"):
        allocate(tiny(), solver="mosek", time_limit=5)


@unlicensed
def test_auto_takes_highs_if_the_licence_fails_at_the_solve(monkeypatch):
    optimum = allocate(tiny(), solver="highs").objective
    monkeypatch.setattr(_mosek, "_licence_fault", lambda: None)
    result = allocate(tiny())
    assert (result.solver, result.objective) == ("highs", optimum)
    larger = draw_scenario(12)  # its Stage A is only a start, which is a parameter of MOSEK's
    assert plan(larger, method="joint", step=0.05).solver == "highs"


def test_the_licence_check_asks_for_the_cones_too(monkeypatch):
    def check_out(environment, feature):
        if feature == mosek.feature.pton:
            raise mosek.Error(mosek.rescode.err_license_feature, "")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", check_out)
    assert _mosek._licence_fault.__wrapped__() == "err_license_feature"


def test_without_the_package_auto_takes_highs_and_mosek_says_how_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    monkeypatch.setattr(_mosek, "_licence_fault", _mosek._licence_fault.__wrapped__)
    assert allocate(tiny()).solver == "highs"
    with pytest.raises(InputError, match=r"fredi_jax\[mosek\]"):
        allocate(tiny(), solver="mosek")


@pytest.fixture
def ending(monkeypatch):
    """Make the real model's `solve` end in a given state, and return the task's parameters."""
    monkeypatch.setattr(_mosek, "_licence_fault", lambda: None)
    build, seen = _mosek.build, {}

    def set_up(problem, solution, links=None, bound=None):
        class Ended:
            def __init__(self, *arguments):
                self.model, self.accepted = build(*arguments), fusion.AccSolutionStatus.Optimal

            def __enter__(self):
                return self

            def __exit__(self, *_):
                self.model.dispose()

            def __getattr__(self, name):
                return getattr(self.model, name)

            def solve(self):
                for name in ("mio_max_time", "mio_tol_abs_gap", "mio_tol_rel_gap"):
                    seen[name] = self.model.getTask().getdouparam(getattr(mosek.dparam, name))

            def getProblemStatus(self):
                return getattr(fusion.ProblemStatus, problem)

            def getPrimalSolutionStatus(self):
                return getattr(fusion.SolutionStatus, solution)

            def getSolverIntInfo(self, name):
                self.model.getSolverIntInfo(name)  # MOSEK refuses a name it does not know
                return int(bound is not None)

            def getSolverDoubleInfo(self, name):
                self.model.getSolverDoubleInfo(name)
                return bound or 0.0

            def acceptedSolutionStatus(self, status):
                self.accepted = status

            def getVariable(self, name):
                self.size = self.model.getVariable(name).getSize()
                return self

            def level(self):
                # As documented, a solution that is only feasible must be accepted first.
                assert solution == "Optimal" or self.accepted == fusion.AccSolutionStatus.Feasible
                return np.isin(np.arange(self.size), links) * (1 - 2e-9) + 1e-9

        monkeypatch.setattr(_mosek, "build", Ended)
        return seen

    return set_up


BEST = 2 * np.log(7.5) + np.log(9)  # two UEs share north, and one has south


def test_an_optimal_ending(ending):
    parameters = ending("PrimalFeasible", "Optimal", [0, 3, 4], BEST + 1e-5)
    result = allocate(tiny(), time_limit=7)
    assert (result.status, result.solver) == ("optimal", "mosek")
    assert result.capacity == pytest.approx([7.5, 9, 7.5])
    assert result.gap == pytest.approx(1e-5 / 3)
    assert parameters["mio_max_time"] == pytest.approx(7, abs=2)
    assert parameters["mio_tol_rel_gap"] == 0
    assert 0 < parameters["mio_tol_abs_gap"] <= 3e-4


@pytest.mark.parametrize("bound", [BEST, None])
def test_a_time_limit_with_a_solution(ending, bound):
    ending("PrimalFeasible", "Feasible", [0, 2, 4], bound)
    result = allocate(tiny(), solver="mosek", time_limit=1)
    assert result.status == "feasible"
    assert result.capacity == pytest.approx([5, 5, 5])
    assert result.bound == pytest.approx((bound or 3 * np.log(8)) - 3 * np.log(20))


@pytest.mark.parametrize("solution", ["Unknown", "Undefined"])
def test_a_time_limit_without_a_solution(ending, solution):
    ending("Unknown", solution)
    result = allocate(tiny(), solver="mosek", time_limit=1)
    assert (result.status, result.ue_names) == ("no_solution", ())
    assert "time limit" in result.reasons[0]


@pytest.mark.parametrize("problem", ["PrimalInfeasible", "PrimalInfeasibleOrUnbounded"])
def test_an_infeasible_ending(ending, problem):
    ending(problem, "Unknown")
    result = allocate(tiny(server_bandwidth_hz=1.6e6), solver="mosek")
    assert result.status == "infeasible"
    assert "bandwidth of servers 'north', 'south'" in result.reasons[0]


@pytest.fixture
def endless(monkeypatch):
    """Stand in for the licensed call alone: it finds one solution, and runs until it is stopped.

    The real task holds that solution, and Fusion's own callback passes the news on.
    """
    monkeypatch.setattr(_mosek, "_licence_fault", lambda: None)
    register, state = mosek.Task.set_InfoCallback, {"may_end": threading.Event()}

    def set_callback(task, callback):
        state["callback"] = callback
        register(task, callback)

    def optimize(task):
        state["thread"] = threading.current_thread()
        names = [task.getvarname(column) for column in range(task.getnumvar())]
        chosen = [f"association[{link}]" for link in (0, 2, 4)]
        task.putxx(mosek.soltype.itg, np.isin(names, chosen).astype(float))
        doubles, integers = [0.0] * len(mosek.dinfitem.values), [0] * len(mosek.iinfitem.values)
        doubles[mosek.dinfitem.mio_obj_bound] = BEST
        integers[mosek.iinfitem.mio_obj_bound_defined] = 1
        code = mosek.callbackcode.new_int_mio
        while not state["callback"](code, doubles, integers, []):
            code = mosek.callbackcode.im_mio
            state["may_end"].wait(0.01)
        state["may_end"].wait(30)
        state["columns"] = task.getnumvar()  # fails on a task that was disposed of
        return mosek.rescode.trm_user_callback

    monkeypatch.setattr(mosek.Task, "set_InfoCallback", set_callback)
    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(_mosek, "_PATIENCE_SECONDS", 0.1)
    yield
    state["may_end"].set()
    state["thread"].join()
    assert state["columns"] > 6


def test_progress_and_an_interrupt_get_moseks_best_solution(endless):
    heard = []

    def progress(now):
        heard.append(now)
        if now.objective > -np.inf:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(Interrupted) as stop:
        allocate(tiny(), solver="mosek", progress=progress)
    result = stop.value.result
    assert (result.status, result.capacity.tolist()) == ("feasible", pytest.approx([5, 5, 5]))
    assert (heard[-1].objective, heard[-1].bound) == pytest.approx((result.objective, result.bound))
    assert result.bound == pytest.approx(BEST - 3 * np.log(20))


def test_an_error_in_progress_leaves_the_task_to_the_running_solver(endless):
    def progress(now):
        if now.objective > -np.inf:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        allocate(tiny(), solver="mosek", progress=progress)


def test_a_second_ctrl_c_leaves_the_task_to_the_running_solver(endless, monkeypatch):
    offer = _mosek._Run._offer

    def press_twice(run):
        offer(run)
        for _ in range(2 * (run.last is not None)):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(_mosek._Run, "_offer", press_twice)
    with pytest.raises(KeyboardInterrupt) as stop:
        allocate(tiny(), solver="mosek")
    assert not isinstance(stop.value, Interrupted)


def test_an_association_that_fits_only_within_moseks_tolerance_is_cut_off(monkeypatch):
    monkeypatch.setattr(_mosek, "_licence_fault", lambda: None)
    needed = usable_network(tiny())[0].bandwidth_hz[[0, 2, 4]].sum()
    answers, rows = [[0, 2, 4], [0, 3, 4]], []

    def solve(run):
        last = run.task.getnumcon() - 1
        rows.append((run.task.getarow(last)[1], run.task.getconbound(last)[2], run.is_link))
        run.solutions.append(np.isin(np.arange(6), answers.pop(0)))

    monkeypatch.setattr(_mosek._Run, "_solve", solve)
    result = allocate(tiny(server_bandwidth_hz=needed * (1 - 1e-7)), solver="mosek")
    assert result.capacity == pytest.approx([7.5, 9, 7.5])
    columns, most, is_link = rows[1]
    assert (sorted(columns), most) == (np.flatnonzero(is_link)[[0, 2, 4]].tolist(), 2)
