"""JSON Lines, or a JSON list of objects, as a table with a column for each key."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet
from fredi_jax._base.tables import check_cells

_LEVELS = 3  # of keys within keys; what lies deeper is no label


def sheet_of(tree: Any) -> Sheet:
    """The records as cells. Those of a key within a list, as of an image's objects, are lists."""
    if isinstance(tree, dict) and len(tree) == 1:
        [tree] = tree.values()  # such as {"data": [...]}
    if not (tree and isinstance(tree, list) and all(isinstance(one, dict) for one in tree)):
        raise InputError(
            "this JSON is neither COCO nor a record for each image, such as "
            '{"file_name": "1.jpg", "label": "smoke"} on each line. Export the labels in one of '
            "these forms."
        )
    numbers = range(1, len(tree) + 1)
    cells: dict[tuple[str, ...], dict[int, Any]] = defaultdict(dict)
    for number, record in enumerate(tree, 1):
        for keys, value in _leaves(record, ()):
            cells[keys][number] = value
    check_cells(len(cells) * len(tree))
    parents = {keys[:depth] for keys in cells for depth in range(1, len(keys))}
    columns = {}
    for keys in sorted((keys for keys in cells if keys not in parents), key=len):
        # "objects": [] says that there is no class, where a missing key says nothing.
        above = [cells[keys[:depth]] for depth in range(1, len(keys)) if keys[:depth] in cells]
        values = {n: value for own in above for n, value in own.items() if value == []}
        values |= cells[keys]
        title = ".".join(keys) if keys[-1] in columns else keys[-1]
        columns[title] = [_cell(values.get(number)) for number in numbers]
    return Sheet(list(columns), list(columns.values()), numbers, "record")


def _leaves(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict) and len(keys) < _LEVELS:
        if keys and not value:
            yield keys, []
        for key, inner in value.items():
            yield from _leaves(inner, (*keys, key))
    elif isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
        gathered: dict[tuple[str, ...], list[Any]] = defaultdict(list)
        for one in value:
            for inner_keys, leaf in _leaves(one, keys):
                gathered[inner_keys] += leaf if isinstance(leaf, list) else [leaf]
        yield from gathered.items()
    elif not isinstance(value, dict):
        yield keys, value


def _cell(value: Any) -> str:
    if isinstance(value, list):
        plain = [item for item in value if isinstance(item, str | int | float)]
        return json.dumps(plain, ensure_ascii=False)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
