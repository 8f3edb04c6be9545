"""`TraceReading`: what a user says about a file of traces."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

Critical = str | int | Sequence[str | int] | None


@dataclasses.dataclass(frozen=True)
class TraceReading:
    """The critical labels, and the columns or arrays to read, as `Traces.load` describes them.

    The fields are also the commands' options, and keys of a UE in a scenario file.
    """

    critical: Critical = None
    label_column: str | None = None
    score_columns: str | None = None
    prediction_columns: str | None = None
    group_column: str | None = None
    sequence_column: str | None = None
    time_column: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.critical, Iterable) and not isinstance(self.critical, str):
            object.__setattr__(self, "critical", tuple(self.critical))  # so that it can be hashed

    def keywords(self) -> dict[str, Any]:
        """The fields that are given, for a public function."""
        return {key: value for key, value in vars(self).items() if value is not None}


READING_KEYS = tuple(field.name for field in dataclasses.fields(TraceReading))
