"""S2's tables, figure and claims, with the paper's figures beside ours."""

import functools

import numpy as np
from matplotlib.figure import Figure

from fredi_jax.experiments._output.section import Claim, Column, Picture, Section, Table
from fredi_jax.experiments._output.statistics import Row, column, estimate, plot_means, plot_paper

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


def section(measured: list[Row], notes: list[str]) -> Section:
    rows = [
        row | {f"paper_{key}": figures[place] for key, figures in _PAPER.items()}
        for place, row in enumerate(measured)
    ]
    picture = Picture(
        "s2",
        "Jain's index of TPR (top) and total TPR (bottom). Diamonds are the paper's figures.",
        functools.partial(_draw, rows),
    )
    title = "S2: fairness, utility and the cost of two stages"
    return Section("s2", title, notes, _tables(rows), _claims(rows), [picture])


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
    loads, least, greatest = (
        column(rows, key) for key in ("load", "jain_sum_least", "jain_sum_greatest")
    )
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
