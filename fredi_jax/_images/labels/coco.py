"""COCO, and COCO Camera Traps, whose images also have a location, a sequence and a time."""

from collections.abc import Iterable, Sequence
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import find_title
from fredi_jax._base.text import left_out, listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels.classes import in_cells
from fredi_jax._images.labels.rows import EMPTY, UNKNOWN, Rows


def is_coco(tree: Any) -> bool:
    """Whether parsed JSON is meant to be COCO."""
    return isinstance(tree, dict) and isinstance(tree.get("images"), list)


def rows_of(tree: dict[str, Any], chosen: str | None, critical: Sequence[str]) -> Rows:
    """A row for each image, with the categories of its annotations.

    `chosen` is a key of the categories, such as supercategory, or of the images, that holds the
    classes instead.
    """
    images, categories = _by_id(tree, "images"), _by_id(tree, "categories")
    of_categories = _key_in(categories.values(), chosen)
    names = {
        key: _cell(one.get(of_categories or "name")) or _text(one, "name", "category")
        for key, one in categories.items()
    }
    found: dict[str, dict[str, None]] = {key: {} for key in images}
    strays = []
    for annotation in _objects(tree, "annotations"):
        image = _text(annotation, "image_id", "annotation")
        if image not in found:
            strays.append(image)
            continue
        segments = "segments_info" in annotation  # in the panoptic form
        for part in _objects(annotation, "segments_info") if segments else [annotation]:
            category = _text(part, "category_id", "annotation")
            if category not in names:
                raise InputError(
                    f"an annotation of image {image} has the category {category}, but the "
                    f"categories are {listed([*names], 8) or 'missing'}. Add it to them."
                )
            found[image][names[category]] = None
    left_out(strays, "of images that are not listed", "annotation")
    # Camera traps annotate their empty images, so there one without annotation was not looked at.
    used = set(map(spelling, {name for own in found.values() for name in own}))
    nothing = UNKNOWN if EMPTY in used or "annotations" not in tree else ()
    titles = dict.fromkeys(title for image in images.values() for title in image)
    columns = {
        title: [_cell(image.get(title)) for image in images.values()]
        for title in titles
        if title not in ("id", "file_name", "width", "height")
    }
    classes = [tuple(own) or nothing for own in found.values()]
    if of_images := not of_categories and _key_in(images.values(), chosen):
        classes = in_cells([_cell(image.get(of_images)) for image in images.values()], critical)
    title = of_categories or of_images
    splits = [layout.split_named(cell) or "" for cell in columns.get("split", [""])]
    return Rows(
        files=[_text(image, "file_name", "image") for image in images.values()],
        classes=classes,
        how=f"read as COCO, with the classes in {title}" if title else "read as COCO",
        place=lambda row: f"entry {row + 1}",
        splits=splits if all(splits) else None,
        columns=columns,
        of_objects=True,
        has_chosen=bool(title),
    )


def _key_in(entries: Iterable[dict[str, Any]], title: str | None) -> str | None:
    if title is None:
        return None
    keys = list(dict.fromkeys(key for entry in entries for key in entry))
    return None if (found := find_title(title, keys)) is None else keys[found]


def _objects(tree: dict[str, Any], key: str) -> list[dict[str, Any]]:
    found = tree.get(key) or []
    if not isinstance(found, list) or not all(isinstance(one, dict) for one in found):
        raise InputError(f"{key!r} is no list of objects, as it is in COCO. Correct that.")
    return found


def _by_id(tree: dict[str, Any], key: str) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for one in _objects(tree, key):
        if found.setdefault(own := _text(one, "id", f"entry of {key}"), one) != one:
            raise InputError(f"two {key} have the id {own}. Give each its own.")
    return found


def _text(entry: dict[str, Any], key: str, what: str) -> str:
    if not (text := _cell(entry.get(key))):
        raise InputError(f"this {what} has no {key!r}, which COCO needs: {entry!r:.200}")
    return text


def _cell(value: Any) -> str:
    """A number or a text as text, so that the ids 7, 7.0 and "7" are one."""
    if (kind := type(value)) is str:
        return value.strip()
    return repr(value).removesuffix(".0") if kind is int or kind is float else ""
