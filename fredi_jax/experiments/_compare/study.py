"""`Study`: the result of `compare`, as tables, figures and files."""

import functools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike, atomic_folder
from fredi_jax._base.text import counted
from fredi_jax._network.scenario import Scenario
from fredi_jax.experiments._compare import notes, plot, summary
from fredi_jax.experiments._compare.sweep import Sweep
from fredi_jax.experiments._compare.trials import Trials
from fredi_jax.experiments._output import files
from fredi_jax.experiments._output.section import Picture
from fredi_jax.experiments._output.statistics import Row

_OF_A_DRAW = (*summary.MEANS, "seconds", "possible", "failure")


class Study:
    """Methods side by side on shared draws. `compare` makes it.

    These are the measures of a draw, where U is a UE's utility, by default its TPR:

    | measure | meaning | in a failed draw |
    |---|---|---|
    | `objective` | Σ ρ ln U, whatever the method itself maximises | −∞ |
    | `gap` | the draw's best proven bound less the objective, over Σ ρ | ∞ |
    | `geometric_mean` | exp(objective / Σ ρ), the objective on the scale of U | 0 |
    | `mean_utility`, `least_utility`, `jain_utility` | of all UEs; a refused one has 0 | 0 |
    | `served` | the share of the UEs that have a server | 0 |
    | `infeasible` | whether the method gave no valid plan | 1 |
    | `seconds` | from the network to the checked plan, less the threshold search | as measured |

    Attributes:
        methods: their names.
        against: the method that paired differences are taken to.
        seeds: the seeds of the finished draws.
        interrupted: whether Ctrl-C left some seeds out.

    Examples:
        >>> from fredi_jax.experiments import compare
        >>> study = compare(["fredi", "strongest"], ues=4, vary={"load": [1, 2]}, seeds=2)
        >>> study
        <Study: 2 methods, 2 points, 2 draws>
        >>> study.table()["method"].tolist()
        ['fredi', 'strongest', 'fredi', 'strongest']
    """

    def __init__(self, _sweep: Sweep, _trials: Trials, against: str) -> None:
        self._sweep, self._trials = _sweep, _trials
        self.methods, self.against = _trials.methods, against
        self.seeds, self.interrupted = tuple(_trials.seeds), _trials.interrupted
        self._rows = summary.summarise(_trials, _sweep.points, against)
        self._each = [
            {"seed": seed, **point, "method": method} | {key: measures[key] for key in _OF_A_DRAW}
            for seed, draw in zip(self.seeds, _trials.outcomes, strict=True)
            for point, case in zip(_sweep.points, draw, strict=True)
            for method, measures in case.items()
        ]
        self._warnings = list(notes.warnings(_sweep, _trials, self._each))
        varied = list(_sweep.varied)
        self._metric = None if "objective" in varied else _sweep.fixed.get("objective", "tpr")
        self._tables = summary.tables(self._rows, varied, against, self._metric, len(self.seeds))

    def table(self) -> dict[str, np.ndarray]:
        """The means, with a row for each point and method.

        Returns:
            Columns that pandas and polars take as they are: the varied parameters, `method`, the
                `draws` in its means, and each measure. NAME_ci is the half-width of a 95% interval,
                and NAME_diff the paired difference to `against`. `wins`, `ties` and `losses` count
                draws by their objective. `seconds` is a median.
        """
        return self._columns(self._rows)

    def draws(self) -> dict[str, np.ndarray]:
        """Every single result, with a row for each seed, point and method.

        Returns:
            Columns like those of `table`. `failure` says why there is no valid plan, and is empty
                if there is one. `possible` is false where it is proven that no plan exists.
        """
        return self._columns(self._each)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The `seed`, varied values, `method` and `reason` of each failure that was avoidable."""
        return [
            {key: row[key] for key in ("seed", *self._sweep.varied, "method")}
            | {"reason": row["failure"]}
            for row in self._each
            if row["failure"] and row["possible"]
        ]

    @property
    def notes(self) -> list[str]:
        """What a reader of the figures must know, in sentences."""
        return self._warnings + self._remarks

    def scenario(self, seed: int, **values: Any) -> Scenario:
        """One of the networks, such as one in which a method failed.

        Args:
            seed: that of its draw.
            **values: the value of each varied parameter.

        Returns:
            The network as the methods got it.
        """
        for point, case in zip(self._sweep.points, self._sweep.cases(seed), strict=True):
            if point.keys() == values.keys() and all(
                np.array_equal(point[key], values[key]) for key in point
            ):
                return case.scenario
        raise InputError(f"{values} is no point of this study. It varies {self._sweep.varied}.")

    def plot(self, measure: str = "objective", path: PathLike | None = None) -> Figure:
        """Draw a measure over the varied parameter, with a line and intervals for each method.

        Args:
            measure: one of those above.
            path: a .png, .pdf or .svg file to save it to.

        Returns:
            The figure.
        """
        check_choice("measure", measure, summary.MEASURES)
        return self._picture(measure).figure(path)

    def save(self, folder: PathLike) -> None:
        """Write the tables and figures. In a cluster, only the first process does.

        Args:
            folder: gets `table()` as compare.csv and `draws()` as compare_draws.csv, the LaTeX
                tables compare.tex and compare_paired.tex, and each measure's .png and .pdf.
        """
        if cluster.is_writer():
            data = {"compare": self.table(), "compare_draws": self.draws()}
            with atomic_folder(folder) as draft:
                files.save(draft, data, self._tables, map(self._picture, summary.MEASURES))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns:
            The object that `fredi compare --json` prints. Its NaN and infinities are written as
                null.
        """
        return {
            "methods": list(self.methods),
            "against": self.against,
            "varied": list(self._sweep.varied),
            "seeds": list(self.seeds),
            "interrupted": self.interrupted,
            "rows": self._plain(self._rows),
            "failures": self._plain(self.failures),
            "notes": self.notes,
        }

    @functools.cached_property
    def _remarks(self) -> list[str]:
        return list(notes.remarks(self._sweep, self._trials))

    def _picture(self, measure: str) -> Picture:
        varied, title = self._sweep.varied, summary.title(measure, self._metric)
        draw = functools.partial(plot.draw, self._rows, varied, measure, title)
        return Picture(f"compare_{measure}", title, draw, plot.size(varied))

    def _plain(self, rows: list[Row]) -> list[Row]:
        """The rows with a text in place of each varied value that is no single number."""
        worded = [
            key
            for key, values in self._sweep.varied.items()
            if not all(isinstance(value, int | float) for value in values)
        ]
        return [row | {key: summary.label(row[key]) for key in worded} for row in rows]

    def _columns(self, rows: list[Row]) -> dict[str, np.ndarray]:
        rows = self._plain(rows)
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def _repr_html_(self) -> str:
        return self._tables[0].html(self.notes)

    def __repr__(self) -> str:
        parts = {"method": self.methods, "point": self._sweep.points, "draw": self.seeds}
        return f"<Study: {', '.join(counted(len(x), noun) for noun, x in parts.items())}>"
