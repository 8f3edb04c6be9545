"""`RuleComparison`: the result of `compare_rules`, as a table, a figure and files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure
from scipy.special import stdtrit

from fredi_jax._base.files import PathLike, atomic_folder
from fredi_jax._base.text import counted
from fredi_jax.experiments._output import files
from fredi_jax.experiments._output.section import Column, Picture, Table
from fredi_jax.experiments._output.statistics import Row, mean_interval, plot_means
from fredi_jax.experiments._rules.fitting import Task
from fredi_jax.experiments._rules.halves import draws

MEASURES = ("found", "tpr", "fpr", "load", "saving", "overshoots")
COLUMNS = (
    Column("budget", "Budget", "g"),
    Column("rule", "Rule"),
    Column("tpr", "TPR", ".3f", interval=True),
    Column("tpr_diff", "Δ TPR", "+.3f", interval=True),
    Column("load", "Load", ".3f"),
    Column("saving", "Saving", ".3f", interval=True),
    Column("saving_diff", "Δ saving", "+.3f", interval=True),
)
_SHARES = ("found", "overshoots")  # of the splits
_PAIRED = ("tpr", "saving")
_FEW_GROUPS = 10


class RuleComparison:
    """Exit rules side by side on held-out events. `compare_rules` makes it.

    Attributes:
        rules: their names. Differences are taken to the first.
        budgets: in ascending order.
        resamples: the splits that the means are over.

    Examples:
        >>> from fredi_jax.experiments import compare_rules
        >>> compare_rules("mobilenet_v2_chosen", ["patience", "per-exit"], resamples=5)
        <RuleComparison: 2 rules, 7 budgets, 5 resamples>
    """

    def __init__(
        self,
        _task: Task,
        _measured: Mapping[str, Float[np.ndarray, "split measure budget"]],
        _asked: int,
    ) -> None:
        self._task, self._measured, self._asked = _task, _measured, _asked
        self._draws = draws(_task.traces)
        self.rules, self.budgets = tuple(_measured), tuple(_task.budgets)
        self.resamples = len(_task.splits)
        self._rows = [self._row(i, rule) for i in range(len(self.budgets)) for rule in self.rules]
        self._picture = Picture("rules", "Exit rules on held-out events.", self._draw, (9, 3.2))

    def table(self) -> dict[str, np.ndarray]:
        """The means on the held-out halves, with a row for each budget and rule.

        Returns:
            Columns that pandas and polars take as they are: `budget`, `rule`, `tpr`, `fpr`, `load`
                and `saving`. NAME_ci is the half-width of a 95% interval, and NAME_diff the paired
                difference to the first rule. `found` is the share of the splits in which a setting
                fitted, and `overshoots` the share whose held-out load exceeded the budget.
        """
        return {key: np.array([row[key] for row in self._rows]) for key in self._rows[0]}

    @property
    def notes(self) -> list[str]:
        """How the figures came about, in sentences."""
        task = self._task
        by_group = task.traces.groups is not None
        parts = counted(self._draws, "group" if by_group else "event")
        whence = "as in the traces" if task.prevalence is None else "as given"
        share = task.traces.labels.mean() if task.prevalence is None else task.prevalence
        least = "" if task.min_saving is None else f" and a saving of at least {task.min_saving:g}"
        notes = [
            f"Each rule is fitted for the highest TPR within the budget{least} on half of the "
            f"{parts}, and scored on the others. {100 * share:.3g}% of events are taken to be "
            f"critical, {whence}."
        ]
        if {"dual", "single"} & set(self.rules):
            notes.append(f"The rules dual and single search {task.grid.words}.")
        if not by_group:
            notes.append("The traces name no groups, so their events count as independent.")
        return notes

    @property
    def warnings(self) -> list[str]:
        """Why some figures deserve little trust, if they do."""
        warnings = []
        if self._task.traces.groups is not None and self._draws < _FEW_GROUPS:
            warnings.append(
                f"{self._draws} groups are too few to rank rules by: the intervals are rough, and "
                "a new group may differ from all of them."
            )
        if lost := self._asked - self.resamples:
            warnings.append(
                f"{lost} of {self._asked} splits left a half without a class, and are left out."
            )
        for rule in self.rules:
            unfitted = [x["budget"] for x in self._rows if x["rule"] == rule and x["found"] < 1]
            if unfitted:
                warnings.append(
                    f"In some splits no setting of {rule} keeps the limits at budget "
                    f"{', '.join(f'{x:g}' for x in unfitted)}. They count as a TPR of 0."
                )
        return warnings

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the held-out TPR, its paired differences and the saving over the budget.

        Args:
            path: a .png, .pdf or .svg file to save it to.

        Returns:
            The figure.
        """
        return self._picture.figure(path)

    def save(self, folder: PathLike) -> None:
        """Write the table and the figure.

        Args:
            folder: gets `table()` as rules.csv, its main columns as rules.tex, and rules.png and
                rules.pdf.
        """
        with atomic_folder(folder) as draft:
            files.save(draft, {"rules": self.table()}, [self._table], [self._picture])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns:
            The object that `fredi rules --json` prints. Its NaN are written as null.
        """
        summary = {"rules": list(self.rules), "resamples": self.resamples}
        return summary | {"rows": self._rows, "notes": self.notes + self.warnings}

    def _row(self, budget: int, rule: str) -> Row:
        own, first = (
            dict(zip(MEASURES, self._measured[name][:, :, budget].T, strict=True))
            for name in (rule, self.rules[0])
        )
        samples = {key: own[key] for key in MEASURES if key not in _SHARES}
        paired = np.nan if rule == self.rules[0] else 0
        samples |= {f"{key}_diff": own[key] - first[key] + paired for key in _PAIRED}
        row: Row = {"budget": self.budgets[budget], "rule": rule}
        # More splits of the same groups tell no more than those groups do.
        freedom = max(min(self.resamples, self._draws) - 1, 1), max(self.resamples - 1, 1)
        widening = float(np.divide(*stdtrit(freedom, 0.975)))
        for key, sample in samples.items():
            row[key], half_width = mean_interval(sample, overlap=1)
            row[f"{key}_ci"] = half_width * widening
        return row | {key: float(own[key].mean()) for key in _SHARES}

    @property
    def _table(self) -> Table:
        caption = (
            f"Exit rules on held-out events: means over {counted(self.resamples, 'split')} ± 95% "
            f"intervals. Δ is the paired difference to {self.rules[0]}."
        )
        return Table("rules", caption, COLUMNS, self._rows, clear(self._rows), len(self.rules))

    def _draw(self, figure: Figure) -> None:
        titles = {
            "tpr": "held-out TPR",
            "tpr_diff": f"TPR less that of {self.rules[0]}",
            "saving": "computation saving",
        }
        panels, gap = figure.subplots(1, len(titles)), np.ptp(self.budgets) / 100 or 0.002
        for panel, (key, title) in zip(panels, titles.items(), strict=True):
            for index, rule in enumerate(self.rules):
                aside = gap * (index - (len(self.rules) - 1) / 2)  # so that intervals stay apart
                rows = [x | {"x": x["budget"] + aside} for x in self._rows if x["rule"] == rule]
                style = {"color": f"C{index}", "marker": "os^Dv"[index % 5], "lw": 1}
                plot_means(panel, rows, "x", key, label=f" {rule}", **style)
            panel.set(xlabel="budget", ylabel=title)
            panel.grid(alpha=0.3)
        panels[1].axhline(0, color="C0", lw=1)
        panels[0].legend(loc="best")

    def _repr_html_(self) -> str:
        return self._table.html(self.notes + self.warnings)

    def __repr__(self) -> str:
        sizes = {"rule": len(self.rules), "budget": len(self.budgets), "resample": self.resamples}
        return f"<RuleComparison: {', '.join(counted(n, noun) for noun, n in sizes.items())}>"


def clear(rows: list[Row]) -> set[tuple[int, str]]:
    """The cells whose difference lies outside its interval around 0."""
    cells = ((number, f"{key}_diff") for number in range(len(rows)) for key in _PAIRED)
    return {(n, key) for n, key in cells if abs(rows[n][key]) > rows[n][f"{key}_ci"]}
