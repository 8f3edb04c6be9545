"""JAX's persistent compilation cache, switched on for the duration of a command."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def cached_compilations() -> Iterator[None]:
    """Keep every compilation in the user's cache folder, or in the one that JAX was given."""
    with contextlib.ExitStack() as stack:
        # By default JAX keeps only what took a second, and one stage takes less.
        stack.enter_context(_setting("jax_persistent_cache_min_compile_time_secs", 0.0))
        if not jax.config.values["jax_compilation_cache_dir"] and (folder := _own_folder()):
            stack.enter_context(_setting("jax_compilation_cache_dir", str(folder)))
            stack.enter_context(_emptied_if_damaged(folder))
        yield


def _own_folder() -> Path | None:
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(home, "fredi_jax", "compiled")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # its files are run as code
    except (OSError, RuntimeError) as error:
        _log.warning("Compilations will not be kept (%s). Set XDG_CACHE_HOME to a folder.", error)
        return None
    return folder


@contextlib.contextmanager
def _setting(name: str, value: object) -> Iterator[None]:
    def change(to: object) -> None:
        jax.config.update(name, to)
        compilation_cache.reset_cache()

    before = jax.config.values[name]
    change(value)
    try:
        yield
    finally:
        change(before)


@contextlib.contextmanager
def _emptied_if_damaged(folder: Path) -> Iterator[None]:
    """JAX never replaces an entry that Ctrl-C or a full disk cut short: it warns on every run."""
    faults, show = [], warnings.showwarning

    def intercept(message: Warning | str, *details: Any, **more: Any) -> None:
        if "persistent compilation cache entry" in str(message):
            faults.append(message)
        else:
            show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", ".*persistent compilation cache entry")
        warnings.showwarning = intercept
        yield
    if faults:
        _log.warning("The cache in %s failed and will be built anew. %s", folder, faults[0])
        for entry in folder.glob("*-cache"):
            with contextlib.suppress(OSError):
                entry.unlink()
