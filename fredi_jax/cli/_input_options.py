"""Options that say how to read images."""

import shlex
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="Folder or zip of images or videos, by class or with --labels; or tfds:NAME.",
    ),
]

PixelRange = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH",
        help="Black and white in 16-bit and float pictures.",
        show_default="found in the corpus",
    ),
]


@dataclass(frozen=True)
class ImageOptions:
    """The option group of how images are read."""

    labels: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE_OR_FOLDER",
            help="Classes from a table, COCO, YOLO, Pascal VOC, JSON Lines or Camtrap DP; "
            "repeatable.",
        ),
    ] = None
    label_column: Annotated[
        str | None, typer.Option(metavar="TITLE", help="The column of classes in --labels.")
    ] = None
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Leave out these files or folders; repeatable."),
    ] = None
    sequences: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC",
            help="Each frame's sequence: a column, folder, a regular expression or none.",
        ),
    ] = None
    fps: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="Frames to take from a second of video.", show_default="all"
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as keywords of a public function."""
        return {name: value for name, value in asdict(self).items() if value not in (None, [], ())}

    def flags(self) -> str:
        """The options that a run does not remember, for the next command; each after a space."""
        pairs = [("--labels", path) for path in map(str, self.labels or ())]
        pairs += [("--label-column", self.label_column)] if self.label_column else []
        return "".join(f" {flag} {shlex.quote(value)}" for flag, value in pairs)


@dataclass(frozen=True)
class GroupedImageOptions(ImageOptions):
    """The same, for a command that splits images or judges by them."""

    groups: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC",
            help="Each image's site or burst: a column, folder, a regular expression or none.",
            show_default="a column such as site, or else near twins",
        ),
    ] = None
