"""From the outcomes of all draws to means and paired differences, and their tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fredi_jax._base.text import counted
from fredi_jax.experiments._compare.trials import Trials
from fredi_jax.experiments._output.section import Column, Table
from fredi_jax.experiments._output.statistics import Row, mean_interval, rate

_TIE = 1e-9
_UNITS = {"s": "s", "hz": "Hz", "w": "W", "j": "J", "m": "m", "db": "dB", "bits": "bits"}
_UTILITIES = {"tpr": "TPR", "f1": "F1", "saving": "saving", "load": "1 − load"}

# The title of each measure, in which U stands for the utility, such as TPR.
MEANS = {
    "objective": "Σ ρ ln U",
    "gap": "gap to the bound",
    "geometric_mean": "geometric mean U",
    "mean_utility": "mean U",
    "least_utility": "least U",
    "jain_utility": "Jain's index of U",
    "served": "share of UEs served",
}
MEASURES = MEANS | {"infeasible": "infeasible", "seconds": "median time (s)"}
# The formats of the means that tables compare methods by.
_COMPARED = {"objective": ".3f", "mean_utility": ".4f"}


def title(measure: str, metric: str | None) -> str:
    """The title of a measure where the utility is `metric`; None if that varies."""
    utility = _UTILITIES.get(metric or "", "utility")
    utility = f"({utility})" if " " in utility else utility
    return " ".join(utility if word == "U" else word for word in MEASURES[measure].split())


def summarise(trials: Trials, points: Sequence[Row], against: str) -> list[Row]:
    """A row for each point and method, over the draws in which some plan is possible."""
    values = {
        method: {key: trials.values(method, key) for key in (*MEANS, "seconds", "possible")}
        for method in trials.methods
    }
    rows = []
    for point, possible in enumerate(values[against]["possible"].astype(bool)):
        theirs = {key: x[point, possible] for key, x in values[against].items()}
        for method in trials.methods:
            own = {key: x[point, possible] for key, x in values[method].items()}
            failed = sum(bool(draw[point][method]["failure"]) for draw in trials.outcomes)
            rows.append(
                points[point]
                | {"method": method, "draws": int(possible.sum())}
                | _means({key: own[key] for key in MEANS})
                | rate("infeasible", failed, len(possible))
                | {"seconds": float(np.median(values[method]["seconds"][point]))}
                | _paired(own, theirs)
            )
    return rows


def _means(samples: dict[str, np.ndarray]) -> Row:
    """Unlike `mean_interval`, this leaves nothing out: one infinite value is the mean."""
    row = {}
    for key, sample in samples.items():
        with np.errstate(invalid="ignore"):
            mean = mean_interval(sample) if np.isfinite(sample).all() else (sample.sum(), math.nan)
        row[key], row[f"{key}_ci"] = mean
    return row


def _paired(own: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> Row:
    with np.errstate(invalid="ignore"):
        # Two methods that both fail a draw are level in it.
        apart = {k: np.where(own[k] == theirs[k], 0, own[k] - theirs[k]) for k in MEANS}
    lead = apart["objective"]
    return _means({f"{key}_diff": x for key, x in apart.items() if key != "gap"}) | {
        "wins": int((lead > _TIE).sum()),
        "ties": int((np.abs(lead) <= _TIE).sum()),
        "losses": int((lead < -_TIE).sum()),
    }


def heading(parameter: str) -> str:
    """A varied parameter as a table or an axis names it, such as "deadline (s)"."""
    name, _, last = parameter.rpartition("_")
    words = f"{name} ({_UNITS[last]})" if last in _UNITS and "_per" not in name else parameter
    return "UEs" if parameter == "ues" else words.replace("_", " ")


def label(value: Any) -> str:
    """A varied value as a table shows it."""
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value is None else str(value)


def tables(
    rows: Sequence[Row], varied: Sequence[str], against: str, metric: str | None, seeds: int
) -> list[Table]:
    """The means, and with several methods their paired differences, narrow enough for a page."""
    methods, utility = len({row["method"] for row in rows}), title("mean_utility", metric)
    shown = [
        row | {key: label(row[key]) for key in varied} | {"ms": 1e3 * row["seconds"]}
        for row in rows
    ]
    first = [*(Column(key, heading(key)) for key in varied), Column("method", "method")]
    refusing = any(0 < row["served"] < 1 - row["infeasible"] - _TIE for row in rows)
    means = [
        Column("objective", "objective", _COMPARED["objective"], interval=True),
        Column("gap", "gap", ".4f", interval=True),
        Column("mean_utility", utility, _COMPARED["mean_utility"], interval=True),
        *[Column("served", "served", ".0%")] * refusing,
        Column("infeasible", "infeasible", ".0%"),
        Column("ms", "ms", ".1f"),
    ]
    caption = (
        f"Means over {counted(seeds, 'shared draw')} with 95% intervals, and the median time in "
        f"ms. The objective is {title('objective', metric)}. A failed draw counts as detecting "
        "nothing."
    )
    found = [Table("compare", caption, first + means, shown, _best(rows, methods), methods)]
    if others := [row for row in shown if row["method"] != against]:
        apart = [
            Column(f"{key}_diff", f"Δ {words}", f"+{_COMPARED[key]}", interval=True)
            for key, words in (("objective", "objective"), ("mean_utility", utility))
        ]
        counts = [Column(key, key, "d") for key in ("wins", "ties", "losses")]
        caption = (
            f"Each method minus {against} on the same draws, with paired 95% intervals. Wins, "
            "ties and losses count draws by their objective."
        )
        found.append(
            Table("compare_paired", caption, first + apart + counts, others, block=methods - 1)
        )
    return found


def _best(rows: Sequence[Row], methods: int) -> set[tuple[int, str]]:
    """The cells that show the highest objective or mean utility of their point."""
    best = set()
    for start in range(0, len(rows) if methods > 1 else 0, methods):
        for key, spec in _COMPARED.items():
            shown = [float(format(row[key], spec)) for row in rows[start:][:methods]]
            top = max(shown)
            best |= {(start + i, key) for i, x in enumerate(shown) if x == top > -math.inf}
    return best
