"""Means and rates over realizations, with their 95% intervals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from fredi_jax.experiments._output.section import Column

Row = dict[str, Any]


def mean_interval(values: Iterable[float], overlap: float = 0) -> tuple[float, float]:
    """The mean of the finite values and the half-width of its Student interval; NaN if too few.

    For a paired interval, pass the differences. Values from repeated splits of the same events are
    not independent. There `overlap` is the scored events over the fitted ones, and widens the
    interval as in Nadeau and Bengio's corrected t-test.
    """
    sample = np.array([value for value in values if math.isfinite(value)])
    if len(sample) < 2:
        return (float(sample[0]) if len(sample) else math.nan), math.nan
    error = stats.sem(sample) * math.sqrt(1 + len(sample) * overlap)
    return float(sample.mean()), float(stats.t.ppf(0.975, len(sample) - 1) * error)


def rate(key: str, hits: int, trials: int) -> Row:
    """The rate under `key`, and under KEY_low and KEY_high its Wilson score interval."""
    low, high = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    return {key: hits / trials, f"{key}_low": float(low), f"{key}_high": float(high)}


def summarise(samples: Mapping[str, Iterable[float]]) -> Row:
    """Each sample's mean under its key, and under KEY_ci the half-width."""
    row = {}
    for key, sample in samples.items():
        row[key], row[f"{key}_ci"] = mean_interval(sample)
    return row


def estimate(key: str, title: str, spec: str, *, paper: bool = False) -> list[Column]:
    """The columns of a mean with its interval and, if it has one, of the paper's figure."""
    columns = [Column(key, title, spec, interval=True)]
    return [*columns, Column(f"paper_{key}", "paper", spec)] if paper else columns


def column(rows: Sequence[Row], key: str) -> np.ndarray:
    """One key of all rows, NaN where it is missing."""
    return np.array([row.get(key) for row in rows], float)


def plot_means(axes: Axes, rows: Sequence[Row], x: str, key: str, **style: Any) -> None:
    """Means or rates with their intervals. An infinite mean leaves a gap in the line."""
    means, errors = column(rows, key), column(rows, f"{key}_ci")
    means[np.isinf(means)] = np.nan
    if f"{key}_low" in rows[0]:
        errors = np.abs([column(rows, f"{key}_{end}") - means for end in ("low", "high")])
    style.setdefault("markersize", 4)
    axes.errorbar(column(rows, x), means, errors, capsize=2, **style)


def plot_paper(axes: Axes, rows: Sequence[Row], x: str, key: str, **style: Any) -> None:
    """The paper's figures for a key, as hollow marks."""
    figures = column(rows, f"paper_{key}")
    axes.plot(column(rows, x), figures, "D", markersize=7, markerfacecolor="none", **style)
