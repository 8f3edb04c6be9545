"""`Cells`: a list of places as text, whatever file it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet, title_key
from fredi_jax._network.files.registers.geometry import Point


@dataclass(frozen=True)
class Cells(Sheet):
    """A table whose titles are found by patterns.

    Attributes:
        points: each row's place, if the format keeps it apart from the columns.
        unit: that of `points`, if the format states it.
    """

    points: Sequence[Point] | None = None
    unit: str | None = None

    @classmethod
    def of(cls, sheet: Sheet, points: list[Point] | None = None, unit: str | None = None) -> Self:
        columns = [[cell.strip() for cell in column] for column in sheet.columns]
        return cls(sheet.header, columns, sheet.numbers, sheet.noun, points, unit)

    @cached_property
    def keys(self) -> list[str]:
        """The titles as patterns see them. A unit in brackets stays: "weight (kg)" is no weight.

        A record's nested value, such as location.lat, goes by its own key, unless one that is less
        deep has the same.
        """
        paths = [title.split(".") if self.noun == "record" else [title] for title in self.header]
        own = [(title_key(path[-1], unit=True), len(path)) for path in paths]
        least = dict(sorted(own, reverse=True))
        return [key if depth == least[key] else "" for key, depth in own]

    def matching(self, pattern: str) -> list[int]:
        """The columns whose keys match."""
        return [at for at, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def only(self, pattern: str, remedy: str = "Rename one") -> int | None:
        """The one column whose key matches, if there is any."""
        found = self.matching(pattern)
        if len(found) > 1:
            first, second = (self.header[at] for at in found[:2])
            raise InputError(f"the columns {first!r} and {second!r} say the same. {remedy}.")
        return found[0] if found else None
