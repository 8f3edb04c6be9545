"""Files that are not read are named, with lines that work; arrays of any name can be picked."""

import gzip
import io
import pickle
import textwrap
from pathlib import Path

import numpy as np
import pytest

from fredi_jax import InputError, Traces
from fredi_jax._base.formats import signatures

LABELS = np.arange(60) % 2
SCORES = np.random.default_rng(0).uniform(0, 0.7, (60, 3)) + 0.3 * LABELS[:, None]
ARRAYS = {"scores": SCORES, "labels": LABELS}
TABLE = {"label": LABELS} | {f"exit_{n + 1}": SCORES[:, n] for n in range(3)}


def _hdf5(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.update(ARRAYS)


def _frame():
    pytest.importorskip("pyarrow")
    return pytest.importorskip("pandas").DataFrame(TABLE)


WRITERS = {
    "a Parquet file": lambda path: _frame().to_parquet(path),
    "a Feather file": lambda path: _frame().to_feather(path),
    "a MATLAB file": lambda path: pytest.importorskip("scipy.io").savemat(path, ARRAYS, False),
    "an HDF5 file": _hdf5,
    "a pickle": lambda path: Path(path).write_bytes(pickle.dumps(ARRAYS)),
    "a safetensors file": lambda to: pytest.importorskip("safetensors.numpy").save_file(ARRAYS, to),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_format_is_named_with_lines_that_save_it_as_npz(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WRITERS[name]("scores.csv")
    with pytest.raises(InputError, match=f"^scores.csv: this is {name}, which") as refusal:
        Traces.load("scores.csv")
    exec(textwrap.dedent(str(refusal.value).partition("\n")[2]), {})
    traces = Traces.load("traces.npz")
    assert np.array_equal(traces.scores, SCORES) and np.array_equal(traces.labels, LABELS)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the pickle was opened",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(Trap()), "a pickle.* never opened"),
        (gzip.compress(pickle.dumps(ARRAYS, 0)), "a pickle"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "an HDF5 file(?s:.*)h5py.File"),
        (b"\0\0\0\x20ftypisom" + bytes(99), "video.*fredi traces RUN DATA"),
        (b'{"label": 1, "exit_1": 0.5}\n' * 2, "JSON.*lines=True"),
        (b"\n<!DOCTYPE html>\n<html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"PK\x03\x04" + bytes(99), "not a readable npz"),
    ],
    ids=range(8),
)
def test_the_first_bytes_count_and_not_the_name(tmp_path, content, message):
    (tmp_path / "t.npz").write_bytes(content)
    with pytest.raises(InputError, match=message) as refusal:
        Traces.load(tmp_path / "t.npz")
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize("title", ["BMI", "PAR1", "PK", "MATLAB", "GIF8", "[id]", "<id>", "CDF"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32"])
def test_no_table_passes_for_another_format(tmp_path, title, encoding):
    text = f"{title},label,exit_1\na,0,0.25\nb,1,0.75\n".encode(encoding)
    for content in text, gzip.compress(text):
        (tmp_path / "t").write_bytes(content)
        assert Traces.load(tmp_path / "t").scores.tolist() == [[0.25], [0.75]]


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF", "TIFF", "BMP", "WebP"])
def test_pillows_pictures_are_known(kind):
    from PIL import Image

    Image.new("RGB", (8, 8)).save(saved := io.BytesIO(), kind)
    assert signatures.of_bytes(saved.getvalue()).name == f"a {kind} picture"


MARGINS = np.log(SCORES / (1 - SCORES))
LOGITS = np.stack([0 * MARGINS, MARGINS], -1)
TOP = {"top": np.maximum(SCORES, 1 - SCORES), "guess": (SCORES > 0.5).astype(int)}


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"test_scores": SCORES.T}, {"score_columns": "test_scores"}),
        (
            {"test_scores": SCORES, "logits": -LOGITS, "labels": 1 - LABELS},
            {"score_columns": "*_s*"},
        ),
        ({"test_logits": LOGITS}, {"score_columns": "test_logits"}),
        ({f"p{n + 9}": SCORES[:, n] for n in (2, 0, 1)}, {"score_columns": "p*"}),
        ({f"logits{n}": LOGITS[:, n] for n in range(3)}, {"score_columns": "logits*"}),
        ({f"logit{n}": MARGINS[:, n] for n in range(3)}, {"score_columns": "logit*"}),
        (TOP, {"score_columns": "top", "prediction_columns": "guess"}),
    ],
)
def test_the_column_options_name_the_arrays_of_an_npz(tmp_path, arrays, options):
    np.savez(path := tmp_path / "t.npz", test_labels=LABELS, **arrays)
    traces = Traces.load(path, label_column="test_labels", **options)
    assert traces.scores == pytest.approx(SCORES) and np.array_equal(traces.labels, LABELS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "holds test_scores, test_labels. Name yours with --label-column and --score-columns"),
        ({"label_column": "y"}, "--label-column 'y' fits no array. The file holds test_scores"),
        ({"label_column": "test_*"}, "fits 2 arrays"),
        ({"score_columns": "test_*"}, "are not one array for each exit"),
    ],
)
def test_arrays_that_are_named_wrongly(tmp_path, options, message):
    np.savez(tmp_path / "t.npz", test_scores=SCORES, test_labels=LABELS)
    with pytest.raises(InputError, match=message):
        Traces.load(tmp_path / "t.npz", **options)
