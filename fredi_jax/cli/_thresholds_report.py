"""What `fredi thresholds` prints."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fredi_jax._base.text import counted
from fredi_jax.cli._output import print_table, say

if TYPE_CHECKING:
    import numpy as np

    from fredi_jax import Frontier, Point

METRICS = {"tpr": "TPR", "fpr": "FPR", "f1": "F1", "load": "load", "saving": "saving"}
ALARMS = (
    "incidents",
    "incidents_seen",
    "median_delay_frames",
    "median_delay_s",
    "false_alarms",
    "false_alarms_per_1000_frames",
    "false_alarms_per_hour",
)
_THRESHOLDS = ("alpha_low", "alpha_high", "margin_low", "margin_high")

Row = dict[str, Any]
Cells = Callable[[Row], dict[str, str]]


def show(
    name: str, summary: Row, prevalence: float | None, rows: list[Row], evaluated_on: str | None
) -> None:
    """The tables of one UE, from what `--json` would print."""
    groups = f" in {counted(summary['groups'], 'group')}" if summary["groups"] else ""
    say(
        f"{name}: {summary['events']} events{groups}, {summary['exits']} exits, "
        f"periods of {summary['period']} events"
    )
    whence = "as in the traces" if prevalence is None else "as --prevalence says"
    say(f"{100 * summary['prevalence']:.3g}% of events are taken to be critical, {whence}.")
    if found := [row for row in rows if not row["reason"]]:
        _table(found, _rates)
        say("")
        _table(found, lambda row: {key: repr(row[key]) for key in _THRESHOLDS})
        _show_alarms(found)
    if found and evaluated_on:
        scored = [{"budget": row["budget"], **row["evaluation"]} for row in found]
        over = f" over its {counted(count, 'group')}" if (count := scored[0]["groups"]) else ""
        bare = all(math.isnan(scored[0][f"{key}_interval"][0]) for key in METRICS)
        say(f"\nOn {evaluated_on}:" if bare else f"\nOn {evaluated_on}, with 95% intervals{over}:")
        _table(scored, lambda row: {METRICS[key]: _with_interval(row, key) for key in METRICS})
        _show_alarms(scored)
    for row in rows:
        if row["reason"]:
            say(f"Budget {row['budget']:g}: {row['reason']}")


def show_batch(name: str, ues: int, budgets: list[float], means: Row, out: Path) -> None:
    """The means of a batch's table."""
    say(f"{name}: means over {counted(ues, 'UE')}. A UE without a pair counts as 0.")
    titles = {"found": "with a pair", **METRICS}
    rows = [{"budget": share, "place": i} for i, share in enumerate(budgets)]
    _table(rows, lambda row: {titles[key]: f"{means[key][row['place']]:.3f}" for key in titles})
    say(f"Wrote a row for each UE and budget to {out}.")


def caveats(curve: "Frontier", points: list["Point"], rows: list[Row]) -> Iterator[str]:
    """What limits the worth of one UE's figures, beyond what the search has logged."""
    from fredi_jax._search.results import grid_loss, reasons

    if losing := {f"{row['budget']:g}": row["grid_loss"] for row in rows if row["grid_loss"]}:
        where = ", ".join(f"{lost:.3f} at budget {budget}" for budget, lost in losing.items())
        remedy = grid_loss.remedy(curve, {x.capacity: x.grid_loss for x in points if x.grid_loss})
        yield f"Warning: {grid_loss.costs(curve)}: {where}. {remedy}"
    for row in sorted(rows, key=lambda row: -row["budget"]):
        if not row["reason"] and (few := reasons.few_groups(curve, row["capacity"])):
            yield f"Warning: Up to budget {row['budget']:g}: {few}"
            break
    if why := curve._problem.cameras.get(0):
        yield f"Overflow is counted in real periods, which these sequences cannot show: {why}"
    for warning in {row["evaluation"]["warning"] for row in rows if row.get("evaluation")} - {None}:
        yield f"Warning: {warning}"


def batch_caveat(curves: "Frontier", lost: "np.ndarray") -> str:
    """That the grid costs some UEs of a batch TPR, which they have `lost` [ue, budget]."""
    from fredi_jax._search.results import grid_loss

    return (
        f"Warning: {grid_loss.costs(curves)} at {lost.any(1).sum():,} of "
        f"{counted(len(lost), 'UE')}, up to {lost.max():.3f}. {grid_loss.GRID_REMEDY}"
    )


def _table(rows: list[Row], cells: Cells) -> None:
    lines = [{"budget": f"{row['budget']:g}", **cells(row)} for row in rows]
    print_table(list(lines[0]), (list(line.values()) for line in lines))


def _rates(row: Row) -> dict[str, str]:
    titles = METRICS if math.isnan(row["overflow"]) else {**METRICS, "overflow": "overflow"}
    return {"capacity": str(row["capacity"])} | {titles[key]: f"{row[key]:.3f}" for key in titles}


def _with_interval(row: Row, key: str) -> str:
    low, high = row[f"{key}_interval"]
    return f"{row[key]:.3f}" + ("" if math.isnan(low) else f" [{low:.3f}, {high:.3f}]")


def _show_alarms(rows: list[Row]) -> None:
    if rows[0].get("incidents"):
        say("")
        _table(rows, _alarms)


def _alarms(row: Row) -> dict[str, str]:
    timed = row["false_alarms_per_hour"] is not None
    delay = row["median_delay_s" if timed else "median_delay_frames"]
    rate = row["false_alarms_per_hour" if timed else "false_alarms_per_1000_frames"]
    return {
        "incidents seen": f"{row['incidents_seen']} of {row['incidents']}",
        f"median delay ({'s' if timed else 'frames'})": "-" if delay is None else f"{delay:.6g}",
        "false alarms": str(row["false_alarms"]),
        "per hour" if timed else "per 1,000 frames": f"{rate:.2f}",
    }
