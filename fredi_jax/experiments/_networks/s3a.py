"""Scenario S3-A: what security levels cost in service and in feasibility."""

import functools

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._network.draw import draw_network, polygon
from fredi_jax._network.links import eligible, feasible_links
from fredi_jax.experiments._compare.trials import Case, Measures, Trials, run_trials
from fredi_jax.experiments._networks import draws
from fredi_jax.experiments._networks.draws import BANDWIDTH_HZ, SERVERS
from fredi_jax.experiments._output.section import Claim, Column, Picture, Section, Table
from fredi_jax.experiments._output.statistics import (
    Row,
    column,
    estimate,
    plot_means,
    plot_paper,
    rate,
    summarise,
)
from fredi_jax.solvers import allocate

UES = 9
CAPACITY = 300
LEVELS = (1, 2, 3)
# How many UEs ask for each level.
PROFILES = ((9, 0, 0), (7, 1, 1), (5, 2, 2), (3, 3, 3), (1, 4, 4), (0, 3, 6), (0, 0, 9))

# For each profile; None where the paper gives no number.
_PAPER: dict[str, tuple[float | None, ...]] = {
    "service": (None, None, None, None, None, 0.661, 0.333),
    "infeasible": (0, 0, 0, None, None, 0.14, 0.22),
    "jain": (None, None, None, None, None, None, 1),
    "capacity_mean": (None, None, None, None, None, None, 0.333),
    "bandwidth_max": (0.30, None, None, None, None, None, 0.64),
}
_MEANS = (
    *("eligible", "feasible_pairs", "service", "jain"),
    *("capacity_mean", "capacity_max", "bandwidth_mean", "bandwidth_max"),
)


def run(realizations: int, seed: int) -> Section:
    """Run S3-A. It is Stage A alone, so it needs no traces."""
    trials = run_trials(functools.partial(draw, seed), attempt, range(realizations), "S3-A")
    rows = [_row(trials, point) for point in range(len(PROFILES))]
    notes = [
        f"{UES} UEs share three servers of capacity {CAPACITY} and security levels 1, 2 and 3. "
        f"Each of the {realizations} realizations keeps its channels for all profiles and for "
        "Unrestricted-PF, which drops only the security levels. Infeasible draws are counted, and "
        "left out of that method's means. ± is the half-width of the 95% interval.",
        f"{draws.GEOMETRY} The paper gives no such distance. This one was fitted to its "
        "infeasibility rates, so agreement on those is no independent evidence.",
        "Bandwidth is not part of the objective. Where several associations are optimal, its "
        "utilisation depends on the one that the solver returns.",
    ]
    picture = Picture(
        "s3a",
        "Service ratio (top) and share of infeasible realizations (bottom), with 95% intervals.",
        functools.partial(_draw, rows),
    )
    title = "S3-A: security levels, service and feasibility"
    return Section("s3a", title, notes, _tables(rows), _claims(rows), [picture])


def draw(seed: int, index: int) -> list[Case]:
    """One set of channels under every profile."""
    network = draw_network(
        polygon(SERVERS, draws.generator(seed, "s3a", index)),
        UES,
        server_bandwidth_hz=BANDWIDTH_HZ,
        server_capacity=CAPACITY,
        server_security=LEVELS,
    )
    return [Case(network.replace(security=np.repeat(LEVELS, profile))) for profile in PROFILES]


def attempt(case: Case) -> dict[str, Measures]:
    """Stage A with the security levels, and Unrestricted-PF without them."""
    scenario = case.scenario
    result = allocate(scenario, solver="highs", gap=0)
    unrestricted = allocate(scenario.replace(security=min(LEVELS)), solver="highs", gap=0)
    fredi = {
        "eligible": float(eligible(scenario).mean()),
        "feasible_pairs": len(feasible_links(scenario).ue) / scenario.gain_db.size,
    }
    if result.solved:
        fredi |= {
            "service": result.service_ratio,
            "jain": result.jain_capacity,
            "capacity_mean": float(result.capacity_utilisation.mean()),
            "capacity_max": float(result.capacity_utilisation.max()),
            "bandwidth_mean": float(result.bandwidth_utilisation.mean()),
            "bandwidth_max": float(result.bandwidth_utilisation.max()),
        }
    return {"fredi": fredi, "unrestricted": {"service": unrestricted.service_ratio}}


def _row(trials: Trials, point: int) -> Row:
    samples = {key: trials.values("fredi", key)[point] for key in _MEANS}
    return {
        "profile": str(PROFILES[point]),
        **summarise(samples | {"unrestricted": trials.values("unrestricted", "service")[point]}),
        **rate("infeasible", int(np.isnan(samples["service"]).sum()), len(trials.seeds)),
        **{f"paper_{key}": figures[point] for key, figures in _PAPER.items()},
    }


def _tables(rows: list[Row]) -> list[Table]:
    profile = [Column("profile", "UEs by level"), Column("eligible", "eligible", ".3f")]
    service = [
        *estimate("service", "FREDI", ".3f", paper=True),
        *estimate("unrestricted", "Unrestricted-PF", ".3f"),
        Column("infeasible", "infeasible", ".2f"),
        Column("infeasible_low", "from", ".2f"),
        Column("infeasible_high", "to", ".2f"),
        Column("paper_infeasible", "paper", ".2f"),
    ]
    fairness = [
        *estimate("feasible_pairs", "feasible pairs", ".3f"),
        *estimate("jain", "Jain's index", ".3f", paper=True),
    ]
    use = [
        *estimate("capacity_mean", "capacity, mean", ".3f", paper=True),
        *estimate("capacity_max", "highest", ".3f"),
        *estimate("bandwidth_mean", "bandwidth, mean", ".2f"),
        *estimate("bandwidth_max", "highest", ".2f", paper=True),
    ]
    captions = {
        "s3a": "Service ratio, and FREDI's infeasible share with its Wilson interval.",
        "s3a_fairness": "The share of pairs that are feasible, and the fairness of capacity.",
        "s3a_utilisation": "The servers' utilisation under FREDI.",
    }
    return [
        Table(name, caption, profile + columns, rows)
        for (name, caption), columns in zip(captions.items(), (service, fairness, use), strict=True)
    ]


def _claims(rows: list[Row]) -> list[Claim]:
    def listed(part: list[Row], key: str, spec: str) -> str:
        return ", ".join(format(row[key], spec) for row in part)

    loose, tight, last = rows[:3], rows[-2:], rows[-1]
    drift = np.abs(column(rows, "feasible_pairs") - column(rows, "eligible")).max()
    bandwidth = [rows[0], last]
    return [
        Claim(
            "With at least 0.778 of pairs eligible, service is within 0.01 of Unrestricted-PF's.",
            "essentially all served",
            f"{listed(loose, 'service', '.3f')}, against {last['unrestricted']:.3f}",
            all(row["service"] >= row["unrestricted"] - 0.01 for row in loose),
        ),
        Claim(
            "At the two tightest profiles, service is within 0.02 of 2/3 and 1/3.",
            "0.661, 0.333",
            listed(tight, "service", ".3f"),
            bool(np.allclose(column(tight, "service"), [2 / 3, 1 / 3], rtol=0, atol=0.02)),
        ),
        Claim(
            "With at least 0.778 of pairs eligible, every realization is feasible.",
            "0, 0, 0 infeasible",
            f"{listed(loose, 'infeasible', '.2f')} infeasible",
            not column(loose, "infeasible").any(),
        ),
        Claim(
            "At the two tightest profiles, the paper's infeasible shares lie in our intervals.",
            "0.14, 0.22",
            listed(tight, "infeasible", ".2f"),
            all(
                r["infeasible_low"] <= r["paper_infeasible"] <= r["infeasible_high"] for r in tight
            ),
        ),
        Claim(
            "The share of feasible pairs stays within 0.05 of the eligible share.",
            "tracks it closely",
            f"at most {drift:.3f} apart",
            bool(drift <= 0.05),
        ),
        Claim(
            "The highest bandwidth utilisation rises from the loosest profile to the tightest.",
            "0.30, 0.64",
            listed(bandwidth, "bandwidth_max", ".2f"),
            last["bandwidth_max"] > rows[0]["bandwidth_max"],
        ),
        Claim(
            "At the tightest profile one server is full, two are idle, and Jain's index is 1.",
            "mean use 0.333, index 1",
            f"mean use {last['capacity_mean']:.3f}, index {last['jain']:.3f}",
            bool(np.allclose([last["capacity_max"], 3 * last["capacity_mean"], last["jain"]], 1)),
        ),
    ]


def _draw(rows: list[Row], figure: Figure) -> None:
    top, bottom = figure.subplots(2, sharex=True)
    style = {"color": "C1", "marker": "s", "ls": "--", "label": "Unrestricted-PF"}
    plot_means(top, rows, "eligible", "unrestricted", **style)
    plot_means(top, rows, "eligible", "service", color="C0", marker="o", label="FREDI")
    plot_means(bottom, rows, "eligible", "infeasible", marker="o", label="FREDI")
    for axes, key in ((top, "service"), (bottom, "infeasible")):
        plot_paper(axes, rows, "eligible", key, color="0.3", label="paper")
        axes.legend()
    top.set_ylabel("service ratio")
    bottom.set(xlabel="share of eligible UE–server pairs", ylabel="infeasible realizations")
