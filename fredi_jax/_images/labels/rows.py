"""`Rows`: what every reader of labels gives, whatever the format of its file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fredi_jax._images.layout import split_named

EMPTY = "empty"  # the class of an image with no object in it
UNKNOWN = ("",)  # the classes of a row that does not say what its image shows

_NEAR_FOLDERS = 2


@dataclass(frozen=True)
class Rows:
    """A row for each image, or for each object in one.

    Attributes:
        files: how each row names its image. A name is only ever looked up among the corpus's
            files and never opened, so it cannot lead out of the corpus.
        classes: the classes of each row; none if the image is empty.
        how: the format and its columns, in words.
        place: gives a row's place, for messages.
        splits: each row's split, if the file gives splits.
        columns: further cells by title, for groups, sequences and times.
        of_objects: whether the rows of one image add up, where otherwise they must agree.
        omits_empty: whether an image with nothing in it has no row.
        has_chosen: whether the file has the column of classes that a user may have named.
        source: the file or folder of labels, as the user would name it.
    """

    files: Sequence[str]
    classes: Sequence[tuple[str, ...]]
    how: str
    place: Callable[[int], str]
    splits: Sequence[str] | None = None
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    of_objects: bool = False
    omits_empty: bool = False
    has_chosen: bool = False
    source: str = ""

    def words(self) -> list[str]:
        """The words of the source's name, and then its folders from the innermost."""
        *folders, name = re.split(r"[/\\]", self.source.rstrip("/\\"))
        stem = name.partition(".")[0]
        return [stem, *re.split(r"[ _-]", stem), *folders[::-1][:_NEAR_FOLDERS]]

    def split(self) -> str | None:
        """The split that the source's name or its nearest folder speaks of."""
        return next(filter(None, map(split_named, self.words())), None)
