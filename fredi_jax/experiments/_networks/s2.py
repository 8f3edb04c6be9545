"""Scenario S2: FREDI beside the joint optimum and Sum-Utility, as capacity grows scarce."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._network.draw import EVENTS, draw_streams, fills_a_stream
from fredi_jax._search.question.grid import Grid
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._compare.trials import Case, Measures, Trials, run_trials, searched
from fredi_jax.experiments._networks import draws
from fredi_jax.experiments._output.section import Claim, Column, Picture, Section, Table
from fredi_jax.experiments._output.statistics import (
    Row,
    column,
    estimate,
    plot_means,
    plot_paper,
    summarise,
)

METHODS = ("fredi", "joint", "sum-utility")
UES = 6
CAPACITIES = (200, 160, 120, 100, 80, 60)

# At each of the six loads; None where the paper gives no number.
_PAPER: dict[str, tuple[float | None, ...]] = {
    "jain_capacity": (1, 1, 1, 1, 1, 1),
    "jain_fredi": (1, 0.9999, 0.9995, 0.9993, 0.9996, 0.9998),
    "jain_sum_least": (1, None, None, None, 0.9824, 0.8561),
    "jain_sum_greatest": (1, None, None, None, 0.9953, 0.9851),
    "total_fredi": (6, None, None, 5.5252, None, 3.5712),
    "total_sum": (6, None, None, 5.5944, None, 3.5936),
    "response_cv": (0, 0.0106, 0.0227, 0.0271, 0.0206, 0.0134),
    "objective_fredi": (None, -0.0409, None, -0.4969, None, -3.1138),
    "objective_joint": (None, -0.0040, None, -0.4228, None, -3.1008),
}
_LOAD = Column("load", "Load λ", ".2f")


def run(traces: Mapping[str, Traces], realizations: int, seed: int, grid: Grid) -> Section:
    """Run S2 on event streams from the first of `traces`."""
    name, pool = next(iter(traces.items()))
    cases = functools.partial(draw, pool, grid, seed)
    trials = run_trials(cases, attempt, range(realizations), "S2")
    rows = _rows(trials)
    redrawn_ues, redrawn_networks = (trials.values("fredi", x)[0].sum() for x in draws.REDRAWS)
    notes = [
        f"{UES} UEs of weight 1 may use all three servers. Each has 50 critical and 50 normal "
        f"events from the traces {name}. A realization keeps its network and events for all loads "
        f"and methods, and every problem is solved with a gap of 0. Figures are means of "
        f"{realizations} realizations, ± the half-width of the 95% interval.",
        f"{draws.GEOMETRY} UEs drawn again for lack of a feasible server: "
        f"{redrawn_ues:.0f}. Infeasible networks drawn again: {redrawn_networks:.0f}.",
        "The paper's figures come from its own trained model and random draws, so ours differ from "
        "them. Its direct optimisation of P0 is the method joint, which we run at every load.",
    ]
    if not grid.is_default:
        notes.append(f"Thresholds are searched on {grid.words}, and not on the paper's grid.")
    if not fills_a_stream(pool):
        notes.append("These traces have fewer than 50 events of a class, so streams repeat events.")
    if blind := sum(row["without_detection"] for row in rows):
        notes.append(
            f"In {blind} instances FREDI left a UE with no detection. Their objective is −∞, and "
            "they are left out of the means of objectives and losses."
        )
    picture = Picture(
        "s2",
        "Jain's index of TPR (top) and total TPR (bottom). Diamonds are the paper's figures.",
        functools.partial(_draw, rows),
    )
    title = "S2: fairness, utility and the cost of two stages"
    return Section("s2", title, notes, _tables(rows), _claims(rows), [picture])


def draw(pool: Traces, grid: Grid, seed: int, index: int) -> list[Case]:
    """One network and its event streams, at every load."""
    random = draws.generator(seed, "s2", index)
    network, redraws = draws.draw_feasible(
        random, UES, server_bandwidth_hz=draws.BANDWIDTH_HZ, server_capacity=CAPACITIES[0]
    )
    network = network.replace(traces=draw_streams(pool, UES, random))
    exactly = {"solver": "highs", "gap": 0}
    loads = (network.replace(server_capacity=capacity) for capacity in CAPACITIES)
    return searched([Case(scenario, {"grid": grid}, exactly, redraws) for scenario in loads])


def attempt(case: Case) -> dict[str, Measures]:
    """The measures of each method's plan."""
    found = {}
    for method in METHODS:
        plan = case.plan(method)
        least, greatest = plan.jain_envelope or (math.nan, math.nan)
        found[method] = {
            "objective": plan.objective,
            "optimal": plan.status == "optimal",
            "theorem_gap": plan.theorem_gap,
            "total": float(plan.tpr.sum()),
            "jain": plan.jain_utility,
            "jain_capacity": plan.jain_capacity,
            "least": least,
            "greatest": greatest,
        }
        if method == "fredi" and (response := plan.tpr / (plan.capacity / plan.events)).any():
            found[method]["response_cv"] = float(response.std() / response.mean())
    return found


def _rows(trials: Trials) -> list[Row]:
    fredi, joint, summed = (functools.partial(trials.values, method) for method in METHODS)
    detects = np.isfinite(fredi("objective"))
    optimum = np.where(detects, joint("objective"), np.nan)
    loss = optimum - fredi("objective")
    means = {
        "jain_capacity": fredi("jain_capacity"),
        "jain_fredi": fredi("jain"),
        "jain_joint": joint("jain"),
        "jain_sum_least": summed("least"),
        "jain_sum_greatest": summed("greatest"),
        "total_fredi": fredi("total"),
        "total_joint": joint("total"),
        "total_sum": summed("objective"),
        "total_given_up": summed("objective") - fredi("total"),
        "response_cv": fredi("response_cv"),
        "objective_fredi": fredi("objective"),
        "objective_joint": optimum,
        "loss": loss,
        "theorem_gap": np.where(detects, fredi("theorem_gap"), np.nan),
    }
    counts = {
        "instances": np.ones_like(loss),
        "joint_optimal": joint("optimal"),
        "joint_below_fredi": loss < -1e-9,
        "theorem_broken": loss > fredi("theorem_gap") + 1e-9,
        "without_detection": ~detects,
    }
    return [
        {"load": UES * EVENTS / (draws.SERVERS * capacity), "capacity": capacity}
        | summarise({key: values[point] for key, values in means.items()})
        | {key: int(values[point].sum()) for key, values in counts.items()}
        | {f"paper_{key}": figures[point] for key, figures in _PAPER.items()}
        for point, capacity in enumerate(CAPACITIES)
    ]


def _tables(rows: list[Row]) -> list[Table]:
    def table(name: str, caption: str, *groups: list[Column]) -> Table:
        return Table(name, caption, [_LOAD, *(each for group in groups for each in group)], rows)

    return [
        table(
            "s2",
            "FREDI's Jain's index of capacity (J_R) and of TPR (J_U), and the spread of TPR per "
            "unit of capacity across UEs (CV).",
            estimate("jain_capacity", "J_R", ".4f", paper=True),
            estimate("jain_fredi", "J_U", ".4f", paper=True),
            estimate("response_cv", "CV", ".2%", paper=True),
        ),
        table(
            "s2_objective",
            "Sum of log TPR for FREDI and the joint optimum, FREDI's loss, and Theorem 1's bound.",
            estimate("objective_fredi", "FREDI", ".4f", paper=True),
            estimate("objective_joint", "joint", ".4f", paper=True),
            estimate("loss", "loss", ".4f"),
            estimate("theorem_gap", "Theorem 1", ".3f"),
        ),
        table(
            "s2_fairness",
            "J_U of the least and the most fair Sum-Utility optimum, and of the joint optimum.",
            estimate("jain_sum_least", "least", ".4f", paper=True),
            estimate("jain_sum_greatest", "greatest", ".4f", paper=True),
            estimate("jain_joint", "joint", ".4f"),
        ),
        table(
            "s2_utility",
            "Total TPR of the six UEs, and what FREDI gives up against Sum-Utility.",
            estimate("total_fredi", "FREDI", ".4f", paper=True),
            estimate("total_sum", "Sum-Utility", ".4f", paper=True),
            estimate("total_joint", "joint", ".4f"),
            estimate("total_given_up", "given up", ".4f"),
        ),
    ]


def _claims(rows: list[Row]) -> list[Claim]:
    def count(key: str) -> int:
        return int(column(rows, key).sum())

    ample, scarce = rows[0], rows[-1]
    fairness, balance = column(rows, "jain_fredi").min(), column(rows, "jain_capacity").min()
    given_up, spread = column(rows, "total_given_up"), column(rows, "response_cv").max()
    widths = column(rows, "jain_sum_greatest") - column(rows, "jain_sum_least")
    instances = count("instances")
    return [
        Claim(
            "FREDI's mean J_U is at least 0.999 at every load.",
            "lowest 0.9993",
            f"lowest {fairness:.4f}",
            bool(fairness >= 0.999),
        ),
        Claim(
            "FREDI shares capacity evenly: mean J_R rounds to 1.00 at every load.",
            "1.0",
            f"lowest {balance:.4f}",
            bool(balance >= 0.995),
        ),
        Claim(
            "At load 1, FREDI and Sum-Utility find every critical event (a total of 6.00).",
            "6 and 6",
            f"{ample['total_fredi']:.3f} and {ample['total_sum']:.3f}",
            min(ample["total_fredi"], ample["total_sum"]) >= 5.995,
        ),
        Claim(
            "At load 3.33, Sum-Utility's envelope is at its widest and reaches below FREDI's J_U.",
            "0.8561 to 0.9851, against 0.9998",
            f"{scarce['jain_sum_least']:.4f} to {scarce['jain_sum_greatest']:.4f}, "
            f"against {scarce['jain_fredi']:.4f}",
            bool(widths[-1] == widths.max() and scarce["jain_sum_least"] < scarce["jain_fredi"]),
        ),
        Claim(
            "FREDI gives up little: its total TPR is within 2% of Sum-Utility's at every load.",
            "at most 0.0692, at load 2",
            f"at most {given_up.max():.4f}, at load {rows[given_up.argmax()]['load']:.3g}",
            bool(np.all(given_up <= 0.02 * column(rows, "total_sum"))),
        ),
        Claim(
            "The mean CV of TPR per unit of capacity never exceeds 2.71%.",
            "highest 2.71%",
            f"highest {spread:.2%}",
            bool(spread <= 0.0271),
        ),
        Claim(
            "Every joint problem is solved to optimality, and none is below FREDI.",
            "150 of 150 optimal, 0 below",
            f"{count('joint_optimal')} of {instances} optimal, {count('joint_below_fredi')} below",
            count("joint_optimal") == instances and not count("joint_below_fredi"),
        ),
        Claim(
            "FREDI's loss is within the bound of Theorem 1.",
            "proved, not evaluated",
            f"exceeded in {count('theorem_broken')} of {instances}",
            not count("theorem_broken"),
        ),
    ]


def _draw(rows: list[Row], figure: Figure) -> None:
    top, bottom = figure.subplots(2, sharex=True)
    least, greatest = column(rows, "jain_sum_least"), column(rows, "jain_sum_greatest")
    loads = column(rows, "load")
    top.fill_between(loads, least, greatest, color="C1", alpha=0.2, label="Sum-Utility envelope")
    for key in ("jain_sum_least", "jain_sum_greatest"):
        plot_means(top, rows, "load", key, color="C1", marker="s", linewidth=0.8)
        plot_paper(top, rows, "load", key, color="C1")
    plot_means(bottom, rows, "load", "total_sum", color="C1", marker="s", label="Sum-Utility")
    plot_paper(bottom, rows, "load", "total_sum", color="C1")
    for axes, kind in ((top, "jain"), (bottom, "total")):
        plot_means(
            axes, rows, "load", f"{kind}_joint", color="C2", marker="^", ls="--", label="joint"
        )
        plot_means(axes, rows, "load", f"{kind}_fredi", color="C0", marker="o", label="FREDI")
        plot_paper(axes, rows, "load", f"{kind}_fredi", color="C0", label="paper")
        axes.legend(loc="lower left")
    top.set_ylabel("Jain's index of TPR")
    bottom.set(xlabel="load λ (events over capacity)", ylabel="total TPR")
