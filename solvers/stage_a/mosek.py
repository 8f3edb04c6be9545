"""Stage A as the paper's mixed-integer exponential-cone model, in MOSEK Fusion."""

import errno
import functools
import importlib.util
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, import_extra
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native import worker
from fredi_jax.solvers.common.network import Network, Search
from fredi_jax.solvers.stage_a.demand import LogDemand

_LICENCE_HELP = (
    "Get a free academic or trial licence at https://www.mosek.com and save it as "
    "~/mosek/mosek.lic, or name it in MOSEKLM_LICENSE_FILE. The solver 'highs' needs none and "
    "finds the same optimum."
)


class LicenceError(InputError):
    """MOSEK may not solve."""


@functools.cache
def _licence_fault() -> str | None:
    mosek = import_extra("mosek", "mosek")
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
            environment.checkoutlicense(mosek.feature.pton)  # for the exponential cones
    except mosek.Error as error:
        return str(error.errno).removeprefix("rescode.")
    return None


def is_licensed() -> bool:
    """Whether MOSEK is installed and may solve."""
    try:
        return importlib.util.find_spec("mosek") is not None and _licence_fault() is None
    except InputError:
        return False


def require_licence() -> None:
    """Say how to install or license MOSEK, if it cannot solve."""
    if fault := _licence_fault():
        raise LicenceError(f"MOSEK has no valid licence ({fault}). {_LICENCE_HELP}")


def build(network: Network, demand: LogDemand, offset: float = 0) -> Any:
    """The model: maximise `offset` + Σ ρ η, where (Σⱼ w, 1, η) is in the exponential cone."""
    fusion = import_extra("mosek.fusion", "mosek")
    expr, domain = fusion.Expr, fusion.Domain
    links = np.arange(len(network.ue), dtype=np.int32)

    def total(owner: np.ndarray, owners: int, entries: Any, variable: Any) -> Any:
        values = np.full(len(links), entries, float)
        matrix = fusion.Matrix.sparse(owners, len(links), owner.astype(np.int32), links, values)
        return expr.mul(matrix, variable)

    model = fusion.Model("stage_a")
    chosen = model.variable("association", len(links), domain.binary())
    capacity = model.variable("capacity", len(links), domain.greaterThan(0.0))
    logarithm = model.variable("log_capacity", network.ues, domain.unbounded())
    reserved = total(network.ue, network.ues, 1, capacity)
    model.constraint("one_server", total(network.ue, network.ues, 1, chosen), domain.equalsTo(1.0))
    model.constraint(
        "bandwidth",
        total(network.server, network.servers, network.share, chosen),
        domain.lessThan(1.0),
    )
    model.constraint(
        "server_capacity",
        total(network.server, network.servers, 1, capacity),
        domain.lessThan(np.array(network.capacity)),
    )
    # With one server for each UE, this is both the link's limit and the UE's demand.
    model.constraint(
        "link_capacity",
        expr.sub(capacity, expr.mulElm(demand.cap[network.ue], chosen)),
        domain.lessThan(0.0),
    )
    model.constraint(
        "logarithm",
        expr.hstack(reserved, expr.constTerm(network.ues, 1.0), logarithm),
        domain.inPExpCone(),
    )
    objective = expr.add(expr.dot(np.array(demand.weight), logarithm), offset)
    model.objective(fusion.ObjectiveSense.Maximize, objective)
    return model


def solve(network: Network, demand: LogDemand, search: Search, effort: Effort) -> None:
    """Maximise Σ ρ ln w."""
    fusion = import_extra("mosek.fusion", "mosek")
    with build(network, demand) as model:
        # The gap is absolute, because the objective can be 0. Half of it is left for rounding.
        model.setSolverParam("mioTolRelGap", 0.0)
        model.setSolverParam("mioTolAbsGap", effort.tolerance / 2)
        model.setSolverParam("mioTolFeas", 1e-9)
        model.setSolverParam("mioTolAbsRelaxInt", 1e-9)
        if effort.start_only:
            model.setSolverParam("mioMaxNumSolutions", 1)
        if math.isfinite(effort.left):
            model.setSolverParam("mioMaxTime", float(effort.left))
        try:
            # The model is read and disposed of below, so the wait has no limit.
            worker.run(model.solve, model.breakSolver, effort, patience=math.inf)
        except fusion.OptimizeError as error:
            fault = f"MOSEK failed: {str(error).strip()}"
            if re.search("licen[sc]|flexlm", fault, re.IGNORECASE):
                raise LicenceError(f"{fault} {_LICENCE_HELP}") from error
            raise InputError(f"{fault} Try the solver 'highs'.") from error

        problem, solution = fusion.ProblemStatus, fusion.SolutionStatus
        # The objective is bounded, so "infeasible or unbounded" is infeasible.
        if model.getProblemStatus() in (
            problem.PrimalInfeasible,
            problem.PrimalInfeasibleOrUnbounded,
        ):
            search.tighten(-math.inf)
            return
        if model.getSolverIntInfo("mioObjBoundDefined") > 0:
            search.tighten(model.getSolverDoubleInfo("mioObjBound"))
        if model.getPrimalSolutionStatus() in (solution.Optimal, solution.Feasible):
            model.acceptedSolutionStatus(fusion.AccSolutionStatus.Feasible)
            choice = network.best(np.asarray(model.getVariable("association").level()))
            search.offer(choice, *demand.split(network, choice))


def write(model: Any, path: Path) -> None:
    """Write the model in the format of the path's ending."""
    try:
        model.writeTask(str(path))
    except import_extra("mosek", "mosek").Error as error:
        raise OSError(errno.EIO, f"MOSEK could not write it ({error.errno})") from error
