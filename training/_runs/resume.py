"""What a folder already holds, and whether training may go on from it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.layout import canonical
from fredi_jax.training._recipe import Recipe, checked, flag, shown
from fredi_jax.training._runs import record
from fredi_jax.training._runs.record import Corpus, Record

_WRITTEN = (record.MODEL, record.CHECKPOINTS, record.HISTORY, record.PLOT, record.EXITS_PLOT)


def earlier_record(folder: Path, resume: bool) -> dict[str, Any] | None:
    """The record of the run to resume, as JSON data; None if the folder is free."""
    if folder.is_file():
        raise InputError(f"{folder}: this is a file. Give a folder for --out.")
    if (folder / record.RECORD).exists():
        if resume:
            return Record.read(folder).model_dump(mode="json")
        raise InputError(
            f"{folder}: there is a run here. Continue it with --resume, or use another --out."
        )
    for name in _WRITTEN:
        if (folder / name).exists():
            raise InputError(f"{folder}: training would overwrite {name}. Use another --out.")
    return None


def continued(folder: Path, earlier: Record, options: dict[str, Any]) -> Recipe:
    """The run's recipe. Only the number of epochs can change, and only at a constant rate.

    The model and the critical classes are compared once they have been looked up.
    """
    before = earlier.recipe
    given = {name: value for name, value in options.items() if value is not None}
    recipe = checked(before.model_dump() | given | {"model": before.model})
    for name, value in recipe:
        if name == "epochs" and recipe.schedule == "constant":
            same = value >= len(earlier.history)
        else:
            same = name == "critical" or value == getattr(before, name)
        if not same:
            raise _changed(folder, name, getattr(before, name), value)
    return recipe.model_copy(update={"critical": recipe.critical or before.critical})


def check_critical(folder: Path, earlier: Record, critical: Sequence[str]) -> None:
    """Refuse other critical classes than the run's."""
    if set(map(canonical, critical)) != set(map(canonical, earlier.recipe.critical)):
        raise _changed(folder, "critical", earlier.recipe.critical, critical)


def check_corpus(folder: Path, earlier: Record, data: PathLike, corpus: Corpus) -> None:
    """Refuse other images or groups than the run's."""
    before = earlier.corpus
    if before.fingerprint != corpus.fingerprint:
        raise InputError(
            f"{data}: these are not the images that {folder} began with ({before.name}, "
            f"{before.training_images} for training). Give those, or use another --out."
        )
    if (before.training_groups, before.groups) != (corpus.training_groups, corpus.groups):
        raise InputError(
            f"{data}: the images are in other groups than when {folder} began, so others would be "
            "held out. Give the labels that it began with, or use another --out."
        )


def _changed(folder: Path, name: str, before: Any, now: Any) -> InputError:
    began = (
        f"without {flag(name)}" if before in (None, ()) else f"with {flag(name)} {shown(before)}"
    )
    return InputError(
        f"{folder}: this run began {began}, and cannot resume with {shown(now)}. "
        "Leave the option out, or use another --out."
    )
