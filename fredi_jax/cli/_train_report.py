"""What `fredi train` prints of a finished run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fredi_jax.cli._output import print_table, say
from fredi_jax.models._exits import spelled

if TYPE_CHECKING:
    from fredi_jax.training import Run
    from fredi_jax.training._runs.record import Choice

_SHOWN_SAVINGS = (0.0, 0.5, 0.7, 0.8)


def _exits(run: "Run") -> list[dict[str, Any]]:
    columns = {
        "size": [exit.size for exit in run.exits],
        "stage": [exit.stage for exit in run.exits],
        "macs": run.macs.tolist(),
        "accuracy": run.accuracy.tolist(),
        "auc": run.auc.tolist(),
        "average_precision": run.average_precision.tolist(),
        "epoch": run.kept_epochs,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def as_json(run: "Run", out: Path) -> dict[str, Any]:
    """The run as JSON data."""
    return {
        "run": out,
        "recipe": run.recipe.model_dump(),
        "classes": run.classes,
        "exits": _exits(run),
        "full_macs": run.full_macs,
        "choice": run.choice and run.choice.model_dump(),
    }


def show(run: "Run") -> None:
    """Print the exits with their figures, after the reasons for them if they were chosen."""
    if run.choice:
        _show_steps(run.choice)
        _show_curves(run.choice, run.path, run.recipe.size)
    rows = [
        {
            "exit": str(number),
            **({"size:stage": f"{exit['size']}:{exit['stage']}"} if run.choice else {}),
            "MACs": f"{exit['macs']:,}",
            "validation accuracy": _share(exit["accuracy"]),
            "AUC": _share(exit["auc"]),
            "average precision": _share(exit["average_precision"]),
            **({"kept epoch": str(exit["epoch"])} if exit["epoch"] else {}),
        }
        for number, exit in enumerate(_exits(run), 1)
    ]
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    images, last = run._record.corpus.validation_images, float(run.accuracy[-1])
    # Agresti and Coull's interval, which stays honest at an accuracy of 1.
    centre = (last * images + 2) / (images + 4)
    half = 2 * math.sqrt(centre * (1 - centre) / (images + 4))
    say(
        f"These come from {images} validation images, so the last exit's true accuracy is about "
        f"{max(centre - half, 0):.2f} to {min(centre + half, 1):.2f} (95%)."
    )
    if not run.choice and len(run.history) > 1 and run._record.history[0].halves:
        say("The luck of keeping the best of several epochs has been taken off.")


def _show_steps(choice: "Choice") -> None:
    if not choice.steps:
        return
    say("The search changed one exit at a time, while that raised the TPR that it expects:")
    print_table(
        ["exits (size:stage)", "mean TPR"],
        [[spelled(step.exits), _share(step.mean_tpr)] for step in choice.steps],
    )
    say(f"Chose --exits {spelled(choice.exits)}\n")


def _show_curves(choice: "Choice", folder: Path, size: int) -> None:
    from fredi_jax.training._runs.record import EXITS_PLOT

    among = f"{choice.images} {choice.judged_on} images, {choice.critical} of them critical"
    if not choice.curves:
        say(f"Too few to cross-validate the exits: {among}.\n")
        return
    say(f"Cross-validated TPR on {among}:")
    columns = [choice.savings.index(saving) for saving in _SHOWN_SAVINGS]
    for row, share in enumerate(choice.prevalences):
        print_table(
            [f"{share:.0%} critical, budget {share:g}", *(f"saving {x:g}" for x in _SHOWN_SAVINGS)],
            [[c.name, *(_share(c.tpr[row][at]) for at in columns)] for c in choice.curves],
        )
    say(
        f"Standard error: up to {0.5 / math.sqrt(choice.critical):.3f}. Savings are against the "
        f"plain network at {size} px; these exits can save up to "
        f"{choice.curves[0].most_saving:.2f}. The plot is {folder / EXITS_PLOT}.\n"
    )


def _share(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.3f}"
