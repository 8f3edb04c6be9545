"""YAML, read as typed and within limits of size."""

from collections import Counter
from typing import Any, ClassVar

import yaml

_MAX_ALIASED_VALUES = 5_000_000
_MAX_DEPTH = 32

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _TextLoader(_SafeLoader):
    """Leaves scalars as typed: YAML 1.1 would read the name `no` as false and `010` as 8."""

    yaml_implicit_resolvers: ClassVar = {
        first: [(tag, pattern) for tag, pattern in found if tag.endswith((":null", ":merge"))]
        for first, found in _SafeLoader.yaml_implicit_resolvers.items()
    }


def _vet(text: str) -> None:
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
                keys = Counter(key for key in children[::2] if key not in (None, "<<"))
                if twice := [key for key, uses in keys.items() if uses > 1]:
                    place = f"the block at line {start.start_mark.line + 1}"
                    raise ValueError(f"the key {twice[0]!r} is given twice in {place}")


def loads(text: str) -> Any:
    """Parse `text`. A fault is a ValueError, or a RecursionError for deep nesting."""
    try:
        _vet(text)
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{error.problem}{line}") from error
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from error


def dumps(tree: dict[str, Any]) -> str:
    """Write `tree` with its keys in their order."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(tree, Dumper=dumper, sort_keys=False, allow_unicode=True)
