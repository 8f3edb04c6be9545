"""Scenario S3-B: the time of Stage A as the network grows."""

import functools

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._network.draw import EVENTS
from fredi_jax.experiments._compare.trials import Case, Measures, Trials, run_trials
from fredi_jax.experiments._networks import draws
from fredi_jax.experiments._networks.draws import BANDWIDTH_HZ, SERVERS
from fredi_jax.experiments._output.section import Claim, Column, Picture, Section, Table
from fredi_jax.experiments._output.statistics import Row, column, estimate, plot_paper, summarise
from fredi_jax.solvers import allocate

SIZES = (6, 12, 24, 36, 60, 96, 144)

_PAPER_MEDIAN_MS = {6: 2, 144: 59}
_UES = Column("ues", "UEs", "d")


def run(realizations: int, seed: int) -> Section:
    """Run S3-B. It is Stage A alone, so it needs no traces."""
    solver = allocate(_case(seed, 0, SIZES[0]).scenario).solver  # the warm-up
    trials = run_trials(functools.partial(draw, seed), attempt, range(realizations), "S3-B")
    rows = [_row(trials, point) for point in range(len(SIZES))]
    notes = [
        "The UEs' security levels cycle through 1, 2 and 3, which are also the servers' levels. "
        "For N UEs, each server has a capacity of 100 N / 3 and 20 N / 9 MHz. Each size has "
        f"{realizations} realizations, solved to a gap of 1e-4.",
        f"{draws.GEOMETRY} A UE with no feasible server is drawn again, and so is an "
        "infeasible network.",
        f"Our times are for the solver {solver} on the machine that made this "
        "report, after one warm-up. They cover the links, the model and its solution. The paper's "
        "are MOSEK's on another machine, so the two cannot be compared directly. The seed fixes "
        "every figure but the times.",
    ]
    picture = Picture(
        "s3b",
        "Median time of Stage A, with the middle half of the realizations.",
        functools.partial(_draw, rows),
        size=(6.5, 3.2),
    )
    return Section("s3b", "S3-B: scale of Stage A", notes, _tables(rows), _claims(rows), [picture])


def draw(seed: int, index: int) -> list[Case]:
    """One network of every size."""
    return [_case(seed, index, ues) for ues in SIZES]


def _case(seed: int, index: int, ues: int) -> Case:
    scenario, redraws = draws.draw_feasible(
        draws.generator(seed, "s3b", ues, index),
        ues,
        server_bandwidth_hz=BANDWIDTH_HZ * ues / 9,
        server_capacity=EVENTS * ues / SERVERS,
        server_security=1 + np.arange(SERVERS),
        security=1 + np.arange(ues) % SERVERS,
    )
    return Case(scenario, facts=redraws)


def attempt(case: Case) -> dict[str, Measures]:
    """Stage A at the default gap."""
    result = allocate(case.scenario)
    optimal, ms = result.status == "optimal", 1e3 * result.solve_seconds
    measures = {"gap": result.gap, "service": result.service_ratio, "ms": ms, "optimal": optimal}
    return {"fredi": measures}


def _row(trials: Trials, point: int) -> Row:
    def sample(key: str) -> np.ndarray:
        return trials.values("fredi", key)[point]

    quartiles = np.percentile(sample("ms"), [25, 50, 75]).tolist()
    return {
        "ues": SIZES[point],
        "instances": len(trials.seeds),
        "largest_gap": float(sample("gap").max()),
        **{key: int(sample(key).sum()) for key in ("optimal", *draws.REDRAWS)},
        **summarise({"service": sample("service"), "mean_ms": sample("ms")}),
        **dict(zip(["lower_ms", "median_ms", "upper_ms"], quartiles, strict=True)),
        "paper_median_ms": _PAPER_MEDIAN_MS.get(SIZES[point]),
    }


def _tables(rows: list[Row]) -> list[Table]:
    outcomes = [
        Column("instances", "instances", "d"),
        Column("optimal", "optimal", "d"),
        Column("largest_gap", "largest gap", ".1e"),
        *estimate("service", "service ratio", ".4f"),
        Column("redrawn_ues", "UEs redrawn", "d"),
        Column("redrawn_networks", "networks redrawn", "d"),
    ]
    times = [
        Column("median_ms", "median", ".1f"),
        Column("paper_median_ms", "paper", ".0f"),
        Column("lower_ms", "lower quartile", ".1f"),
        Column("upper_ms", "upper quartile", ".1f"),
        *estimate("mean_ms", "mean", ".1f"),
    ]
    return [
        Table("s3b", "The outcome of Stage A at each size.", [_UES, *outcomes], rows),
        Table("s3b_times", "The time of Stage A, in milliseconds.", [_UES, *times], rows),
    ]


def _claims(rows: list[Row]) -> list[Claim]:
    optimal, instances = (int(column(rows, key).sum()) for key in ("optimal", "instances"))
    medians = column(rows, "median_ms")
    return [
        Claim(
            "Every instance is solved to a gap of 1e-4.",
            "350 of 350",
            f"{optimal} of {instances}",
            optimal == instances,
        ),
        Claim(
            "The median time stays below 0.1 s up to 144 UEs.",
            "2 ms at 6 UEs, 59 ms at 144",
            f"{medians[0]:.1f} ms at 6 UEs, {medians[-1]:.1f} ms at 144",
            bool(medians.max() < 100),
        ),
    ]


def _draw(rows: list[Row], figure: Figure) -> None:
    axes = figure.subplots()
    ues, lower, median, upper = (
        column(rows, key) for key in ("ues", "lower_ms", "median_ms", "upper_ms")
    )
    axes.fill_between(ues, lower, upper, alpha=0.2, label="quartiles")
    axes.plot(ues, median, marker="o", markersize=4, label="median")
    plot_paper(axes, rows, "ues", "median_ms", color="0.3", label="paper (MOSEK, another machine)")
    axes.set(xlabel="UEs", ylabel="time (ms)", xticks=ues, ylim=(0, None))
    axes.legend(loc="upper left")
