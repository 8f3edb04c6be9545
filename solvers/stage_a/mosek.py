"""Stage A as the paper's mixed-integer exponential-cone model, in MOSEK Fusion."""

import collections
import errno
import functools
import importlib.util
import math
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, import_extra
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native import worker
from fredi_jax.solvers.common.network import FULL, Incumbent, Network
from fredi_jax.solvers.stage_a.demand import LogDemand

# After a stop, MOSEK gets this long to end. What it has found is known already if it does not.
_PATIENCE_SECONDS = 1.0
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
    servers_taken = total(network.ue, network.ues, 1, chosen)
    bandwidth = total(network.server, network.servers, network.share, chosen)
    load = total(network.server, network.servers, 1, capacity)
    # With one server for each UE, this is both the link's limit and the UE's demand.
    beyond_cap = expr.sub(capacity, expr.mulElm(demand.cap[network.ue], chosen))
    cones = expr.hstack(reserved, expr.constTerm(network.ues, 1.0), logarithm)
    model.constraint("one_server", servers_taken, domain.equalsTo(1.0))
    model.constraint("bandwidth", bandwidth, domain.lessThan(1.0))
    model.constraint("server_capacity", load, domain.lessThan(np.array(network.capacity)))
    model.constraint("link_capacity", beyond_cap, domain.lessThan(0.0))
    model.constraint("logarithm", cones, domain.inPExpCone())
    objective = expr.add(expr.dot(np.array(demand.weight), logarithm), offset)
    model.objective(fusion.ObjectiveSense.Maximize, objective)
    return model


def solve(network: Network, demand: LogDemand, incumbent: Incumbent, effort: Effort) -> None:
    """Maximise Σ ρ ln w.

    MOSEK keeps its own tolerances, since its interior-point method is no more exact than 1e-8. Each
    association is rounded and checked, and one that fits only within them is cut off.
    """
    forbidden: list[np.ndarray] = []
    while True:
        model = build(network, demand)
        _prepare(model, effort, forbidden)
        choice = _Run(model, network, demand, incumbent).to_end(effort)
        if choice is None or network.fits(choice) or incumbent.done(effort):
            return
        overfull = np.argmax(network.bandwidth_used(choice) > FULL)
        forbidden.append(choice[network.server[choice] == overfull])


def _prepare(model: Any, effort: Effort, forbidden: list[np.ndarray]) -> None:
    """Say when to stop, and which sets of links must not all be chosen."""
    fusion = import_extra("mosek.fusion", "mosek")
    for links in forbidden:
        chosen = fusion.Expr.sum(model.getVariable("association").pick(links.astype(np.int32)))
        model.constraint(chosen, fusion.Domain.lessThan(len(links) - 1.0))
    # The gap is absolute, because the objective can be 0. Half of it is left for rounding.
    model.setSolverParam("mioTolRelGap", 0.0)
    model.setSolverParam("mioTolAbsGap", effort.tolerance / 2)
    if effort.start_only:
        model.setSolverParam("mioMaxNumSolutions", 1)
    if math.isfinite(effort.left):
        model.setSolverParam("mioMaxTime", float(effort.left))


class _Run:
    """One solve. Only the solver's thread touches the model, and that thread disposes of it.

    The caller may therefore leave at any moment, as on a second Ctrl-C.
    """

    def __init__(
        self, model: Any, network: Network, demand: LogDemand, incumbent: Incumbent
    ) -> None:
        self.mosek, self.fusion = (import_extra(x, "mosek") for x in ("mosek", "mosek.fusion"))
        self.model, self.network, self.demand, self.incumbent = model, network, demand, incumbent
        self.stop = threading.Event()
        # From the solver's thread: the values of the links, and the bound.
        self.solutions: collections.deque[np.ndarray] = collections.deque()
        self.bound = math.inf
        self.last: np.ndarray | None = None
        self.task = model.getTask()
        kinds = self.task.getvartypelist(range(self.task.getnumvar()))
        self.is_link = np.array([kind == self.mosek.variabletype.type_int for kind in kinds])

    def to_end(self, effort: Effort) -> np.ndarray | None:
        """Solve, and offer each solution as it comes. Returns the last, which may not fit."""
        try:
            worker.run(
                self._solve, self.stop.set, effort, patience=_PATIENCE_SECONDS, poll=self._offer
            )
        except self.fusion.OptimizeError as error:
            fault = f"MOSEK failed: {str(error).strip()}"
            if re.search("licen[sc]|flexlm", fault, re.IGNORECASE):
                raise LicenceError(f"{fault} {_LICENCE_HELP}") from error
            raise InputError(f"{fault} Try the solver 'highs'.") from error
        self._offer()
        return self.last

    def _offer(self) -> None:
        while self.solutions:
            self.last = self.network.best(self.solutions.popleft())
            if self.network.fits(self.last):
                self.incumbent.offer(self.last, *self.demand.split(self.network, self.last))
        self.incumbent.tighten(self.bound)

    def _solve(self) -> None:
        with self.model as model:
            model.setDataCallbackHandler(self._hear)
            model.solve()
            problem, solution = self.fusion.ProblemStatus, self.fusion.SolutionStatus
            # The objective is bounded, so "infeasible or unbounded" is infeasible.
            infeasible = problem.PrimalInfeasible, problem.PrimalInfeasibleOrUnbounded
            if model.getProblemStatus() in infeasible:
                self.bound = -math.inf
                return
            if model.getSolverIntInfo("mioObjBoundDefined") > 0:
                self.bound = model.getSolverDoubleInfo("mioObjBound")
            if model.getPrimalSolutionStatus() in (solution.Optimal, solution.Feasible):
                model.acceptedSolutionStatus(self.fusion.AccSolutionStatus.Feasible)
                self.solutions.append(np.asarray(model.getVariable("association").level()))

    def _hear(self, code: Any, doubles: Any, integers: Any, _longs: Any) -> bool:
        """MOSEK's callback, which stops it by returning true.

        Reading a new integer solution is the only call to the task that MOSEK 11 allows here.
        """
        mosek = self.mosek
        if code == mosek.callbackcode.new_int_mio:
            self.solutions.append(np.asarray(self.task.getxx(mosek.soltype.itg))[self.is_link])
        branching = code in (mosek.callbackcode.im_mio, mosek.callbackcode.new_int_mio)
        if branching and integers[mosek.iinfitem.mio_obj_bound_defined] > 0:
            self.bound = doubles[mosek.dinfitem.mio_obj_bound]
        return self.stop.is_set()


def write(model: Any, path: Path) -> None:
    """Write the model in the format of the path's ending."""
    try:
        model.writeTask(str(path))
    except import_extra("mosek", "mosek").Error as error:
        raise OSError(errno.EIO, f"MOSEK could not write it ({error.errno})") from error
