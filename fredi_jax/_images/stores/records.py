"""Random access to the records of TFRecord and Parquet files, without TensorFlow."""

import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError

# A TFRecord is its length, a checksum, its bytes and another checksum.
_HEAD, _TAIL_BYTES = struct.Struct("<Q4x"), 4


class TfRecords(Sequence[bytes]):
    """The records of some files, read when they are asked for and from any thread."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._places: list[tuple[Path, int, int]] = []
        for path in paths:
            start, size = 0, path.stat().st_size
            with path.open("rb") as file:
                while start + _HEAD.size <= size:
                    file.seek(start)
                    (length,) = _HEAD.unpack(file.read(_HEAD.size))
                    self._places.append((path, start + _HEAD.size, length))
                    start += _HEAD.size + length + _TAIL_BYTES
            if start != size:
                raise InputError(f"{path.name} is cut off or compressed. Prepare it again.")

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        path, start, length = self._places[index]
        with path.open("rb") as file:
            file.seek(start)
            return file.read(length)


def parquet_records(paths: Sequence[Path]) -> list[bytes]:
    """All records, in memory. TFDS keeps each serialised example in the first column."""
    from pyarrow import parquet

    return [record for path in paths for record in parquet.read_table(path).column(0).to_pylist()]


READERS: dict[str, Callable[[Sequence[Path]], Sequence[bytes]]] = {
    "tfrecord": TfRecords,
    "parquet": parquet_records,
}
