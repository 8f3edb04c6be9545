"""Files that lie among a corpus's images and are no part of it."""

import fnmatch
import logging
from collections.abc import Sequence

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted, listed
from fredi_jax._images.layout import canonical

_log = logging.getLogger(__name__)


def is_ignored(path: str, glob: str) -> bool:
    """Whether a glob matches a file or a folder above it, from any folder on and in any case."""
    glob = canonical(glob).replace("\\", "/").removeprefix("./").strip("/").replace("**/", "*")
    padded = f"/{canonical(path)}/"
    return f"/{glob}/" in padded or fnmatch.fnmatchcase(padded, f"*/{glob}/*")


def not_ignored(source: str, paths: Sequence[str], globs: Sequence[str]) -> list[str]:
    """The paths that none of the globs matches."""
    kept = list(paths)
    for glob in globs:
        ignored = [path for path in kept if is_ignored(path, glob)]
        if len(ignored) == len(kept):
            raise InputError(f"{source}: --ignore {glob!r} leaves no image.")
        if ignored:
            kept = _without(kept, ignored, f"by --ignore {glob!r}")
        else:
            _log.info("--ignore %r matches no image.", glob)
    return kept


def _without(paths: Sequence[str], dropped: Sequence[str], why: str) -> list[str]:
    _log.warning("Left out %s %s: %s.", counted(len(dropped), "image"), why, listed(dropped))
    gone = set(dropped)
    return [path for path in paths if path not in gone]
