"""TOML, JSON and YAML files as plain dicts and lists, within limits of size."""

import json
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ClassVar

import tomli_w
import yaml

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError

MAX_BYTES = 64 * 2**20
_MAX_ALIASED_VALUES = 5_000_000
_MAX_DEPTH = 32

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _TextLoader(_SafeLoader):
    """Leaves scalars as typed: YAML 1.1 would read the name `no` as false and `010` as 8."""

    yaml_implicit_resolvers: ClassVar = {
        first: [(tag, pattern) for tag, pattern in found if tag.endswith((":null", ":merge"))]
        for first, found in _SafeLoader.yaml_implicit_resolvers.items()
    }


def _refuse_repeats(keys: Iterable[str], place: str) -> None:
    for key, uses in Counter(keys).items():
        if uses > 1:
            raise ValueError(f"the key {key!r} is given twice in {place}")


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        name = table.get("name")
        _refuse_repeats((key for key, _ in pairs), repr(name) if name else "one object")
    return table


def _vet_yaml(text: str) -> None:
    """Refuse deep nesting, repeated keys and aliases that unfold hugely, before building any."""
    values = aliased = 0
    sizes: dict[str | None, int] = {}
    # For each open collection: its first event, the values before it, and its children's text.
    stack: list[tuple[Any, int, list[str | None]]] = []
    for event in yaml.parse(text, _TextLoader):
        if isinstance(event, yaml.NodeEvent) and stack:
            stack[-1][2].append(getattr(event, "value", None))
        if isinstance(event, yaml.AliasEvent):
            size = sizes.get(event.anchor, 1)
            values, aliased = values + size, aliased + size
            if aliased > _MAX_ALIASED_VALUES:
                raise ValueError(f"its aliases unfold to over {_MAX_ALIASED_VALUES:,} values")
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append((event, values, []))
            values += 1
            if len(stack) > _MAX_DEPTH:
                raise RecursionError
        elif isinstance(event, yaml.CollectionEndEvent):
            start, before, children = stack.pop()
            sizes[start.anchor] = values - before
            if isinstance(event, yaml.MappingEndEvent):
                keys = (key for key in children[::2] if key not in (None, "<<"))
                _refuse_repeats(map(str, keys), f"the block at line {start.start_mark.line + 1}")


def _parse_yaml(text: str) -> Any:
    try:
        _vet_yaml(text)
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{error.problem}{line}") from error
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from error


_PARSERS: dict[str, Callable[[str], Any]] = {
    "TOML": tomllib.loads,
    "JSON": lambda text: json.loads(text, object_pairs_hook=_json_object),
    "YAML": _parse_yaml,
}
_WRITERS: dict[str, Callable[[dict[str, Any]], str]] = {
    "TOML": tomli_w.dumps,
    "JSON": lambda tree: json.dumps(tree, indent=1, ensure_ascii=False, allow_nan=False) + "\n",
    "YAML": lambda tree: yaml.dump(
        tree,
        Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper),
        sort_keys=False,
        allow_unicode=True,
    ),
}
_LANGUAGES = {".toml": "TOML", ".json": "JSON", ".yaml": "YAML", ".yml": "YAML"}


def language(path: Path) -> str:
    """The language that the file's ending stands for."""
    if path.suffix.lower() not in _LANGUAGES:
        raise InputError(f"{path}: cannot tell the format. End the name in .toml, .json or .yaml.")
    return _LANGUAGES[path.suffix.lower()]


def read_document(path: Path, kind: str) -> Any:
    """Parse a file in the language `kind`."""
    text = read_text(path, MAX_BYTES)
    try:
        return _PARSERS[kind](text)
    except RecursionError as error:
        raise InputError(f"{path}: its lists and tables are nested too deeply.") from error
    except ValueError as error:
        raise InputError(f"{path}: cannot read it as {kind}: {error}. Correct that.") from error


def document_text(tree: dict[str, Any], kind: str) -> str:
    """Write `tree` in the language `kind`."""
    return _WRITERS[kind](tree)
