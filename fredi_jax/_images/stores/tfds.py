"""TensorFlow Datasets as a source of images, read by random access without TensorFlow."""

import contextlib
import struct
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError, import_extra
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax._images.layout import UNSPLIT, split_named

PREFIX = "tfds:"

_INFO = "dataset_info.json"
_NAME_FEATURES = ("image/filename", "file_name", "filename", "image_name")
# A TFRecord is its length, a checksum, its bytes and another checksum.
_HEAD, _TAIL_BYTES = struct.Struct("<Q4x"), 4


def prepared_folder(path: Path) -> Path | None:
    """The prepared data set at `path`, or its newest version if `path` is the folder above."""
    found = [
        info.parent
        for pattern in (_INFO, f"*.*.*/{_INFO}")
        for info in path.glob(pattern)
        if info.with_name("features.json").is_file()
    ]
    return max(found, key=lambda folder: [n.zfill(9) for n in folder.name.split(".")], default=None)


def open_splits(source: str) -> dict[str, Images]:
    """The splits of a prepared folder or of `tfds:NAME`, which TFDS prepares if it has to."""
    with _library(source) as tfds:
        if source.startswith(PREFIX):
            builder = tfds.builder(source.removeprefix(PREFIX))
            if not builder.is_prepared():
                tfds.data_source(source.removeprefix(PREFIX))  # in a format with random access
                builder = tfds.builder(source.removeprefix(PREFIX))
        else:
            builder = tfds.builder_from_directory(prepared_folder(Path(source).expanduser()))
        splits = _records(builder, tfds)
    if len(splits) == 1:
        chosen = {UNSPLIT: next(iter(splits))}
    else:
        named = {split_named(name): name for name in sorted(splits, key=len)[::-1]}
        chosen = {split: name for split, name in named.items() if split}
    if not chosen:
        raise InputError(f"{source}: none of {', '.join(splits)} is a train, val or test split.")
    features = builder.info.features
    return {split: _images(source, x, splits[x], features, tfds) for split, x in chosen.items()}


def _records(builder: Any, tfds: Any) -> dict[str, Sequence[bytes]]:
    """Each split's serialised examples. TFDS gives random access to ArrayRecord only."""
    file_format = builder.info.file_format
    readers: dict[str, Any] = {"tfrecord": _TfRecords, "parquet": _parquet_records}
    reader = readers.get(file_format.value if file_format else "tfrecord")
    if reader is None:
        return builder.as_data_source(deserialize_method=tfds.decode.DeserializeMethod.RAW_BYTES)
    return {
        str(name): reader([Path(path) for path in split.filepaths])
        for name, split in builder.info.splits.items()
    }


class _TfRecords(Sequence[bytes]):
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


def _parquet_records(paths: Sequence[Path]) -> list[bytes]:
    """All records, in memory. TFDS keeps each serialised example in the first column."""
    from pyarrow import parquet

    return [record for path in paths for record in parquet.read_table(path).column(0).to_pylist()]


@contextlib.contextmanager
def _library(source: str) -> Iterator[Any]:
    """TFDS, with its printing sent to standard error and its failures put in plain words."""
    tfds = import_extra("tensorflow_datasets", "tfds")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield tfds
    except Exception as error:
        cause = " ".join(str(error).strip().partition("\n\n")[0].split())[:400]
        if isinstance(error, ImportError) and "tensorflow" in str(error).lower():
            raise InputError(
                f"{source}: preparing this data set needs TensorFlow, though reading it does not. "
                "Prepare it once where TensorFlow is installed, with tfds.data_source(NAME), and "
                "give the prepared folder; or give a folder or zip of the images."
            ) from error
        raise InputError(f"{source}: TFDS cannot open this data set. {cause}") from error


def _images(source: str, split: str, records: Sequence[bytes], features: Any, tfds: Any) -> Images:
    # TFDS's own way to parse a record without decoding its image imports TensorFlow.
    from tensorflow_datasets.proto import tf_example_pb2

    def parsed(index: int) -> Any:
        return tf_example_pb2.Example.FromString(records[index]).features.feature

    image = _feature(source, features, tfds.features.Image, "image")
    label = _feature(source, features, tfds.features.ClassLabel, "label")
    known, names, classes = features[label].names, [], []
    for index in track(range(len(records)), "Listing images"):
        record = parsed(index)
        given = (record[key].bytes_list.value for key in _NAME_FEATURES if key in record)
        name = next((value[0].decode(errors="replace") for value in given if value), None)
        names.append(name or f"{split}/{index}")
        number = record[label].int64_list.value[0]
        classes.append(known[number] if number >= 0 else "")

    def read(index: int) -> bytes:
        return parsed(index)[image].bytes_list.value[0]

    return Images(source, names, classes, range(len(records)), read)


def _feature(source: str, features: Any, kind: type, usual: str) -> str:
    """The key of the feature of a `kind`: the only one, or the one with the `usual` name."""
    keys = [key for key, feature in features.items() if isinstance(feature, kind)]
    if usual in keys or len(keys) == 1:
        return usual if usual in keys else keys[0]
    raise InputError(
        f"{source}: expected one {kind.__name__} feature, or one named {usual!r}, "
        f"but the features are {', '.join(features)}."
    )
