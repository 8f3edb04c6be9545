"""Data sets that TFDS really prepares here, without TensorFlow and without the network."""

import importlib.util
import io
import struct
from pathlib import Path

import numpy as np
import pytest

from fredi_jax import InputError, training
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from support import tiny

tfds = pytest.importorskip("tensorflow_datasets", reason="needs the tfds extra")


class FrediPets(tfds.core.GeneratorBasedBuilder):
    VERSION = tfds.core.Version("1.0.0")

    def _info(self):
        features = {
            "image": tfds.features.Image(),
            "image/filename": tfds.features.Text(),
            "label": tfds.features.ClassLabel(names=["cats", "dogs"]),
        }
        return tfds.core.DatasetInfo(builder=self, features=tfds.features.FeaturesDict(features))

    def _split_generators(self, manager):
        sizes = {"train": 8, "validation": 2, "test": 3}
        return {split: self._generate_examples(count) for split, count in sizes.items()}

    def _generate_examples(self, count):
        for kind in ("cats", "dogs"):
            for number in range(count):
                file, name = io.BytesIO(), f"{kind}.{number}"
                tiny.picture(kind, number).save(file, "PNG")
                file.seek(0)
                yield name, {"image": file, "image/filename": name, "label": kind}


class FrediNeedsTensorflow(FrediPets):
    def _generate_examples(self, count):
        from tensorflow_datasets.core.utils.lazy_imports_utils import tensorflow

        yield tensorflow.image.decode_image(b"")  # as cats_vs_dogs does


@pytest.fixture(scope="module", autouse=True)
def data_dir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tfds")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tensorflow_datasets.core.constants.DATA_DIR", str(folder))
        patch.setattr("tensorflow_datasets.core.utils.gcs_utils._is_gcs_disabled", True)
        for call in ("getaddrinfo", "socket.connect"):
            patch.setattr(f"socket.{call}", lambda *_: pytest.fail("TFDS used the network"))
        yield folder


def test_a_name_and_its_prepared_folder_give_the_original_images(data_dir):
    prepared = data_dir / "fredi_pets"
    for source in ("tfds:fredi_pets", prepared, prepared / "1.0.0"):
        splits = open_splits(source)
        assert {name: len(part) for name, part in splits.items()} == {
            "train": 16,
            "val": 4,
            "test": 6,
        }
        test = splits["test"]
        for index, name in enumerate(test.names):
            kind, number = name.split(".")
            assert test.classes[index] == kind
            np.testing.assert_array_equal(test.picture(index), tiny.picture(kind, int(number)))


@pytest.mark.parametrize("file_format", ["parquet", "tfrecord"])
def test_other_file_formats_give_the_same_images(tmp_path, file_format):
    builder = FrediPets(data_dir=tmp_path, file_format="parquet")
    builder.download_and_prepare()
    folder = Path(builder.data_dir)
    if file_format == "tfrecord":  # TFDS needs TensorFlow to write these
        import pyarrow.parquet

        for shard in folder.glob("*.parquet*"):
            records = pyarrow.parquet.read_table(shard).column(0).to_pylist()
            framed = b"".join(struct.pack("<Q4x", len(r)) + r + bytes(4) for r in records)
            shard.with_name(shard.name.replace("parquet", "tfrecord")).write_bytes(framed)
            shard.unlink()
        info = folder / "dataset_info.json"
        info.write_text(info.read_text().replace("parquet", "tfrecord"))
    test = open_splits(folder)["test"]
    assert len(test) == 6
    for index, name in enumerate(test.names):
        kind, number = name.split(".")
        assert test.classes[index] == kind
        np.testing.assert_array_equal(test.picture(index), tiny.picture(kind, int(number)))
    shard = next(folder.glob(f"*-test.{file_format}*"))
    shard.write_bytes(shard.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"cannot open this data set"):
        open_splits(folder)


def test_training_and_traces(tmp_path):
    run = training.train("tfds:fredi_pets", tmp_path, **tiny.OPTIONS | {"epochs": 1})
    traces = training.extract_traces(run, "tfds:fredi_pets")
    assert [name.startswith("dogs") for name in traces.names] == traces.labels.tolist()


@pytest.mark.skipif(bool(importlib.util.find_spec("tensorflow")), reason="TensorFlow is installed")
def test_a_preparation_that_needs_tensorflow_says_so():
    with pytest.raises(InputError, match="preparing this data set needs TensorFlow"):
        open_splits("tfds:fredi_needs_tensorflow")


def test_ignore_leaves_out_examples_by_their_names():
    splits = open_splits("tfds:fredi_pets", Reading(ignore="*.[01]"))
    assert splits.keys() == {"train", "test"}
    assert sorted(splits["test"].names) == ["cats.2", "dogs.2"]
    index = splits["test"].names.index("dogs.2")
    np.testing.assert_array_equal(splits["test"].picture(index), tiny.picture("dogs", 2))
