"""JAX's persistent compilation cache, switched on for the duration of a command."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import platformdirs

MAX_BYTES = 256 * 2**20

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def cached_compilations() -> Iterator[None]:
    """Keep every compilation in the user's cache folder, or in the one that JAX was given.

    This does not import JAX, so it costs nothing to a command that compiles nothing.
    """
    with contextlib.ExitStack() as stack:
        # By default JAX keeps only what took a second, and most of our programs take less.
        stack.enter_context(_setting("jax_persistent_cache_min_compile_time_secs", 0.0, 1.0))
        if not _current("jax_compilation_cache_dir", None):
            try:
                folder = platformdirs.user_cache_path("fredi_jax", appauthor=False) / "compiled"
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # its files are run as code
            except (OSError, RuntimeError) as error:
                stack.callback(_warn_of_no_folder, str(error))
            else:
                stack.enter_context(_setting("jax_compilation_cache_dir", str(folder), None))
                stack.enter_context(_maintained(folder))
        yield


def _warn_of_no_folder(fault: str) -> None:
    if "jax" in sys.modules:
        _log.warning(
            "Compilations were not kept (%s). Set JAX_COMPILATION_CACHE_DIR to a folder.", fault
        )


def _current(name: str, default: Any) -> Any:
    jax = sys.modules.get("jax")
    return jax.config.values[name] if jax else os.environ.get(name.upper(), default)


@contextlib.contextmanager
def _setting(name: str, value: object, default: object) -> Iterator[None]:
    """Change an option of JAX, which reads it from the environment if it is imported later."""

    def change(to: object) -> None:
        if jax := sys.modules.get("jax"):
            from jax.experimental.compilation_cache import compilation_cache

            jax.config.update(name, to)
            compilation_cache.reset_cache()

    variable, before = os.environ.get(name.upper()), _current(name, default)
    if isinstance(default, float):
        before = float(before)
    os.environ[name.upper()] = str(value)
    change(value)
    try:
        yield
    finally:
        change(before)
        del os.environ[name.upper()]
        if variable is not None:
            os.environ[name.upper()] = variable


@contextlib.contextmanager
def _maintained(folder: Path) -> Iterator[None]:
    """Afterwards, cut the cache down to its limit, or empty it if it failed.

    JAX never replaces an entry that Ctrl-C or a full disk cut short, and warns on every run. Its
    own size limit reads the whole folder for each entry that it adds.
    """
    faults, show = [], warnings.showwarning

    def intercept(message: Warning | str, *details: Any, **more: Any) -> None:
        if "persistent compilation cache entry" in str(message):
            faults.append(message)
        else:
            show(message, *details, **more)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", ".*persistent compilation cache entry")
            warnings.showwarning = intercept
            yield
    finally:
        if faults:
            _log.warning("The cache in %s failed and will be built anew. %s", folder, faults[0])
        if "jax" in sys.modules:
            _trim(folder, 0 if faults else MAX_BYTES)


def _trim(folder: Path, limit: int) -> None:
    """Keep the most recently used entries that fit in `limit` bytes."""
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another command may be trimming too
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total >= limit:
            with contextlib.suppress(OSError):
                path.unlink()
