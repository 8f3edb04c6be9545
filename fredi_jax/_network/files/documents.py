"""TOML, JSON and YAML files as plain dicts and lists, within limits of size.

Each language's library is imported when a file needs it.
"""

import json
from pathlib import Path
from typing import Any

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats.trees import TOO_DEEP, parse_json
from fredi_jax._base.sheets import naming

MAX_BYTES = 64 * 2**20

_LANGUAGES = {".toml": "TOML", ".json": "JSON", ".yaml": "YAML", ".yml": "YAML"}


def language(path: Path) -> str:
    """The language that the file's ending stands for."""
    if path.suffix.lower() not in _LANGUAGES:
        raise InputError(f"{path}: cannot tell the format. End the name in .toml, .json or .yaml.")
    return _LANGUAGES[path.suffix.lower()]


def read_document(path: Path, kind: str) -> Any:
    """Parse a file in the language `kind`."""
    text = read_text(path, MAX_BYTES)
    if kind == "JSON":
        with naming(path):
            return parse_json(text, unique_keys=True)
    try:
        return _parse(text, kind)
    except RecursionError as error:
        raise InputError(f"{path}: {TOO_DEEP}") from error
    except ValueError as error:
        raise InputError(f"{path}: cannot read it as {kind}: {error}. Correct that.") from error


def _parse(text: str, kind: str) -> Any:
    if kind == "TOML":
        import tomllib

        return tomllib.loads(text)
    from fredi_jax._network.files import yaml_text

    return yaml_text.loads(text)


def document_text(tree: dict[str, Any], kind: str) -> str:
    """Write `tree` in the language `kind`."""
    if kind == "TOML":
        import tomli_w

        return tomli_w.dumps(tree)
    if kind == "YAML":
        from fredi_jax._network.files import yaml_text

        return yaml_text.dumps(tree)
    return json.dumps(tree, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
