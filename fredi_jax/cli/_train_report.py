"""What `fredi train` prints of a finished run."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fredi_jax._base.text import counted
from fredi_jax.cli._output import print_table, say
from fredi_jax.models._exits import spelled

if TYPE_CHECKING:
    from fredi_jax.training import Run
    from fredi_jax.training._runs.record import Choice, Curve

_SHOWN_SAVINGS = (0.0, 0.5, 0.7, 0.8)


def as_json(run: "Run", out: Path) -> dict[str, Any]:
    """The run as JSON data."""
    columns = {
        "size": [exit.size for exit in run.exits],
        "stage": [exit.stage for exit in run.exits],
        "macs": run.macs.tolist(),
        "accuracy": run.accuracy.tolist(),
        "auc": run.auc.tolist(),
        "average_precision": run.average_precision.tolist(),
        "epoch": run.kept_epochs,
    }
    rows = zip(*columns.values(), strict=True)
    return {
        "run": out,
        "recipe": run.recipe.model_dump(),
        "classes": run.classes,
        "exits": [dict(zip(columns, row, strict=True)) for row in rows],
        "full_macs": run.full_macs,
        "view": run.view,
        "pooling": run.pooling,
        "tried": [tried.model_dump() for tried in run._record.tried],
        "grouping": run._record.corpus.grouping,
        "intervals": {name: ends.model_dump() for name, ends in run.intervals.items()} or None,
        "choice": run.choice and run.choice.model_dump(),
    }


def show(run: "Run") -> None:
    """Print the exits with their figures, after the reasons for them if they were chosen."""
    corpus = run._record.corpus
    _show_setups(run)
    if run.choice:
        _show_steps(run.choice, run._judged)
        _show_curves(run.choice, run.path, run.recipe.size)
    columns = {"exit": [str(number + 1) for number in range(len(run.exits))]}
    if run.choice:
        columns["size:stage"] = list(map(str, run.exits))
    columns["MACs"] = [f"{macs:,}" for macs in run.macs]
    if run._judged:
        title = "held-out accuracy" if corpus.grouping else "validation accuracy"
        figures = {title: run.accuracy, "AUC": run.auc, "average precision": run.average_precision}
        columns |= {title: list(map(_share, values)) for title, values in figures.items()}
    if len(run.history):
        columns["kept epoch"] = list(map(str, run.kept_epochs))
    print_table(list(columns), zip(*columns.values(), strict=True))
    if not run._judged:
        say("No accuracy is shown: too few groups were held out to say how a new camera will do.")
        return
    if corpus.grouping:
        _show_intervals(run)
    else:
        images, last = corpus.validation_images, float(run.accuracy[-1])
        # Agresti and Coull's interval, which stays honest at an accuracy of 1.
        centre = (last * images + 2) / (images + 4)
        half = 2 * math.sqrt(centre * (1 - centre) / (images + 4))
        say(
            f"These come from {images} validation images, so the last exit's true accuracy is "
            f"about {_range((max(centre - half, 0), min(centre + half, 1)))} (95%)."
        )
    if not run.choice and len(run.history) > 1 and run._record.history[0].halves:
        say("The luck of keeping the best of several epochs has been taken off.")


def _show_intervals(run: "Run") -> None:
    corpus, auc, accuracy = run._record.corpus, run.intervals["auc"], run.intervals["accuracy"]
    count = run.choice.groups if run.choice else corpus.validation_groups
    say(
        f"These come from {count} held-out groups, by {corpus.grouping}. On average over new "
        f"groups, the last exit's AUC is {_range(auc.average)} and its accuracy "
        f"{_range(accuracy.average)} (95%)."
    )
    if auc.one_group:
        say(f"At a single new group, expect an AUC of {_range(auc.one_group)}.")
    if run.choice and run.choice.steps:
        say("The luck of choosing the best of many exits has been taken off.")


def _show_setups(run: "Run") -> None:
    tried = sorted(run._record.tried, key=lambda one: one.average_precision)
    if not tried:
        return
    weights = " on the starting weights" * bool(len(run.history))
    say(f"Each view and pooling was cross-validated{weights}:")
    print_table(
        ["view, pooling", "best exit", "AUC", "average precision"],
        [
            [f"{x.view}, {x.pooling}", str(x.exit), _share(x.auc), _share(x.average_precision)]
            for x in tried
        ],
    )
    if not run._judged:
        say("These figures only rank them. They do not say how a new camera will do.")
    best = (tried[-1].view, tried[-1].pooling) == (run.view, run.pooling)
    why = "it has the best average precision" if best else "it is simpler, and all but as good"
    say(f"Chose --view {run.view} --pooling {run.pooling}: {why}.\n")


def _show_steps(choice: "Choice", judged: bool) -> None:
    if not choice.steps:
        return
    if judged:
        say("The search changed one exit at a time, while that raised the TPR that it expects:")
        print_table(
            ["exits (size:stage)", "mean TPR"],
            [[spelled(step.exits), _share(step.mean_tpr)] for step in choice.steps],
        )
    say(f"Chose --exits {spelled(choice.exits)}\n")


def _show_curves(choice: "Choice", folder: Path, size: int) -> None:
    from fredi_jax.training._runs.record import EXITS_PLOT

    which = "images" if choice.groups else f"{choice.judged_on} images"
    among = f"{choice.images} {which}, {choice.critical} of them critical"
    among += f", in {counted(choice.groups, 'group')}" if choice.groups else ""
    if not choice.curves:
        say(f"Too few to cross-validate the exits: {among}.\n")
        return
    say(f"Cross-validated TPR on {among}:")
    ours, columns = choice.curves[0], [choice.savings.index(saving) for saving in _SHOWN_SAVINGS]
    for row, share in enumerate(choice.prevalences):
        lines = [[c.name, *(_share(c.tpr[row][at]) for at in columns)] for c in choice.curves]
        print_table(
            [f"{share:.0%} critical, budget {share:g}", *(f"saving {x:g}" for x in _SHOWN_SAVINGS)],
            [lines[0], *_interval_rows(ours, row, columns), *lines[1:]],
        )
    error = f"Standard error: up to {0.5 / math.sqrt(choice.critical):.3f}. "
    dropped = "Offloads beyond the budget count as dropped. "
    say(
        f"{dropped if ours.intervals else error}Savings are against the plain network at "
        f"{size} px; these exits can save up to {ours.most_saving:.2f}. "
        f"The plot is {folder / EXITS_PLOT}.\n"
    )


def _interval_rows(curve: "Curve", row: int, columns: list[int]) -> Iterator[list[str]]:
    found = [curve.intervals[row][at] for at in columns] if curve.intervals else []
    for name, title in (("average", "on average"), ("one_group", "at one new group")):
        if any(ends := [getattr(one, name, None) for one in found]):
            yield [f"  {title} (95%)", *map(_range, ends)]


def _range(ends: tuple[float, float] | None) -> str:
    return "-" if ends is None else f"{ends[0]:.2f} to {ends[1]:.2f}"


def _share(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.3f}"
