"""JSON and XML from strangers. Errors do not name the file, so parse inside `sheets.naming`."""

import json
from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from fredi_jax._base.errors import InputError

MAX_XML_DEPTH = 100
MAX_XML_ELEMENTS = 3_000_000
TOO_DEEP = "its lists and tables are nested too deeply."


def parse_json(text: str | bytes, *, unique_keys: bool = False) -> Any:
    """Dicts and lists. With `unique_keys`, a repeated key is refused, at twice the time."""
    try:
        return json.loads(text, object_pairs_hook=_unique if unique_keys else None)
    except RecursionError as error:
        raise InputError(TOO_DEEP) from error
    except ValueError as error:
        raise InputError(f"cannot read it as JSON: {error}. Correct that.") from error


def parse_json_or_lines(text: str, *, unique_keys: bool = False) -> Any:
    """Likewise, or a list of the values if the text is JSON Lines."""
    try:
        return parse_json(text, unique_keys=unique_keys)
    except InputError as error:
        if "Extra data" not in str(error):
            raise
    values = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            values += [parse_json(line, unique_keys=unique_keys)] if line.strip() else []
        except InputError as error:
            raise InputError(f"line {number}: {error}") from error
    return values


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        name = table.get("name")
        place = repr(name) if name and isinstance(name, str | int) else "one object"
        raise ValueError(f"the key {key!r} is given twice in {place}")
    return table


def parse_xml(text: str) -> Element:
    """The root element, with the prefixes of namespaces taken off all tags.

    Entities are refused where they are declared, so none is expanded and no other file is opened.
    """
    builder, parser = TreeBuilder(), expat.ParserCreate()
    depth = elements = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        if depth > MAX_XML_DEPTH:
            raise InputError(f"its elements are nested too deeply, over {MAX_XML_DEPTH} levels.")
        if elements > MAX_XML_ELEMENTS:
            raise InputError(f"holds over {MAX_XML_ELEMENTS:,} XML elements. Save a part of it.")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*_: object) -> None:
        raise InputError(
            "declares XML entities or defaults, which are never expanded. Remove its DOCTYPE."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"cannot read it as XML: {error}. Correct that.") from error
    return builder.close()
