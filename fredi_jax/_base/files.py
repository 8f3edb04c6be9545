"""Writes that leave the whole result or nothing, and the version check of stored files."""

import contextlib
import json
import math
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def _scratch(folder: Path, target: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. Errors name `target` or a file that the user knows."""
    # Not mkdtemp: on Windows, files made in its folder stay private after they have moved out.
    scratch = folder / f".partial-{os.urandom(6).hex()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch.mkdir()
        yield scratch
    except OSError as error:
        named = Path(str(error.filename))
        if error.filename and named.parent == folder and not named.name.startswith(".partial-"):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _replace(draft: Path, target: Path) -> None:
    try:
        draft.replace(target)
    except OSError as error:
        cause = error.strerror or str(error)
        if isinstance(error, PermissionError) and sys.platform == "win32":
            cause += ". If another program has it open, close it there"
        raise OSError(error.errno, cause, str(target)) from error


@contextlib.contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a path of the same name to write to; it replaces `path` if the block succeeds."""
    target = Path(path)
    with _scratch(target.parent, target) as scratch:
        draft = scratch / target.name
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        _replace(draft, target)


@contextlib.contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a folder to fill; if the block succeeds, all its entries move into `path`, or none."""
    target = Path(path)
    with _scratch(target, target) as scratch:
        yield scratch
        with _scratch(target, target) as old, contextlib.ExitStack() as undo:
            for draft in sorted(scratch.iterdir()):
                place, kept = target / draft.name, old / draft.name
                if place.is_file():
                    _duplicate(place, kept)
                _replace(draft, place)
                if kept.exists():
                    undo.callback(kept.replace, place)
                else:
                    undo.callback(place.replace, draft)
            undo.pop_all()


def _duplicate(source: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(source)
    except OSError:  # FAT and many network drives have no links
        shutil.copy2(source, copy)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that any parser reads: arrays become lists, and NaN and infinities become null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "__array__"):
        return _plain(value.__array__().tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_version(source: PathLike, kind: str, found: object, newest: int) -> None:
    """Refuse a stored `kind` of file whose format version this release does not know."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{source}: {found!r} is not a {kind} format version (1 to {newest}).")
    if found > newest:
        raise InputError(
            f"{source}: this is {kind} format version {found}, and this release reads up to "
            f"version {newest}. Upgrade fredi_jax to open it."
        )
