"""TOML, JSON and YAML files as plain dicts and lists, within limits of size.

Each language's library is imported when a file needs it.
"""

import json
import re
from pathlib import Path
from typing import Any

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.formats.trees import TOO_DEEP, parse_json

MAX_BYTES = 64 * 2**20

_LANGUAGES = {".toml": "TOML", ".json": "JSON", ".yaml": "YAML", ".yml": "YAML"}
# tomllib takes memory by the square of the parts of a key such as a.b.c.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"\.(?:[ \t]*+{_KEY_PART}[ \t]*+\.){{64}}")
_NO_SCENARIO = "A scenario is TOML, JSON or YAML. `fredi scenario` writes one, also from places."


def language(path: Path) -> str:
    """The language that the file's ending stands for."""
    if path.suffix.lower() not in _LANGUAGES:
        raise InputError(f"{path}: cannot tell the format. End the name in .toml, .json or .yaml.")
    return _LANGUAGES[path.suffix.lower()]


def read_document(path: Path) -> Any:
    """Parse a file in the language of its text, or else of its name."""
    try:
        text = read_text(path, MAX_BYTES)
    except signatures.WrongFormatError as error:
        raise signatures.WrongFormatError(path, error.found, _NO_SCENARIO) from None
    return parse(text, _language_of(path, text))


def parse(text: str, kind: str) -> Any:
    """Parse `text` in the language `kind`."""
    if kind == "JSON":
        return parse_json(text, unique_keys=True)
    try:
        if kind == "YAML":
            from fredi_jax._network.files import yaml_text

            return yaml_text.loads(text)
        import tomllib

        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(TOO_DEEP) from error
    except ValueError as error:
        raise InputError(f"cannot read it as {kind}: {error}. Correct that.") from error


def _language_of(path: Path, text: str) -> str:
    found = signatures.of_text(text)
    kind = _LANGUAGES.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    if found and found.key != "json":
        raise signatures.WrongFormatError(path, found, _NO_SCENARIO)
    # TOML may start with [[, and YAML reads JSON too.
    if found and text.lstrip().startswith("{") and kind != "YAML":
        return "JSON"
    if kind is None:
        raise InputError(
            "cannot tell the format. A scenario's name ends in .toml, .json or .yaml. "
            "From tables of places, `fredi scenario --sites A --cameras B` writes one."
        )
    return kind


def document_text(tree: dict[str, Any], kind: str) -> str:
    """Write `tree` in the language `kind`."""
    if kind == "TOML":
        import tomli_w

        return tomli_w.dumps(tree)
    if kind == "YAML":
        from fredi_jax._network.files import yaml_text

        return yaml_text.dumps(tree)
    return json.dumps(tree, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
