"""The JSON records that this package stores: of runs, plans, exports and the like."""

from collections.abc import Callable
from typing import Any, TypeVar

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, check_version
from fredi_jax._base.formats.trees import parse_json

Record = TypeVar("Record")


def read_record(
    source: PathLike,
    kind: str,
    text: str | bytes,
    build: Callable[[dict[str, Any]], Record],
    *,
    newest: int,
    remedy: str,
    unstated_version: int | None = None,
) -> Record:
    """Parse `text`, check its `format_version`, and `build` the record of this `kind` from it.

    `build` may be a pydantic model's `model_validate`, or any function that raises `KeyError`,
    `TypeError` or `ValueError` for a fault. A record that states no version is refused, unless
    there is an `unstated_version`.
    """
    try:
        content = parse_json(text, unique_keys=True)
    except InputError as error:
        raise damaged(source, kind, str(error.__cause__), remedy) from error
    if not isinstance(content, dict):
        raise damaged(source, kind, "it is no JSON object", remedy)
    check_version(source, kind, content.get("format_version", unstated_version), newest)
    try:
        return build(content)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(source, kind, _cause(error), remedy) from error


def damaged(source: PathLike, kind: str, cause: str, remedy: str) -> InputError:
    """The error for a stored file that cannot be used."""
    return InputError(f"{source}: damaged, or no saved {kind} ({cause}). {remedy}")


def _cause(error: Exception) -> str:
    if hasattr(error, "errors"):  # pydantic's, which is slow to import
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return f"{error} is missing" if isinstance(error, KeyError) else str(error)
