"""`Rows`: what every reader of labels gives, whatever the format of its file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

EMPTY = "empty"  # the class of an image with no object in it
UNKNOWN = ("",)  # the classes of a row that does not say what its image shows


@dataclass(frozen=True)
class Rows:
    """A row for each image, or for each object in one.

    Attributes:
        files: how each row names its image. A name is only ever looked up among the corpus's
            files and never opened, so it cannot lead out of the corpus.
        classes: the classes of each row; none if the image is empty.
        how: the format and its columns, in words.
        numbers: where an editor shows each row; None for entries, and empty for whole files.
        splits: each row's split, if the file gives splits.
        columns: further cells by title, for groups, sequences and times.
        of_objects: whether the rows of one image add up, where otherwise they must agree.
        omits_empty: whether an image with nothing in it has no row.
    """

    files: Sequence[str]
    classes: Sequence[tuple[str, ...]]
    how: str
    numbers: Sequence[int] | None = None
    splits: Sequence[str] | None = None
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    of_objects: bool = False
    omits_empty: bool = False

    def place(self, row: int) -> str:
        """A row's place, for messages."""
        if self.numbers is None:
            return f"entry {row + 1}"
        return f"row {self.numbers[row]}" if self.numbers else "its file of labels"
