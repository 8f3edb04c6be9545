import io
import zipfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from fredi_jax import InputError, Traces

SCORES, LABELS = [[0.25, 0.5], [0.75, 1.0], [0.0, 0.125]], [0, 1, 0]
KEPT = Path(__file__).parents[1] / "formats" / "traces_v1.npz"


@pytest.mark.parametrize("kind", [list, np.array, jnp.array])
@pytest.mark.parametrize("labels", [LABELS, [-1, 1, -1], [False, True, False]])
def test_any_kind_of_array_will_do(kind, labels):
    traces = Traces.from_scores(kind(SCORES), kind(labels), kind([3, 8]))
    assert (traces.scores.tolist(), traces.labels.tolist()) == (SCORES, LABELS)
    assert traces.macs.tolist() == [3, 8]


def test_logits_give_the_softmax_and_keep_what_it_rounds_away():
    logits = np.array([[[0, 40], [1, 42]], [[2, -1], [0.5, 0.5]]], np.float32)
    traces = Traces.from_logits(logits, [1, 0])
    np.testing.assert_allclose(traces.scores, softmax(logits.astype(float), -1)[..., 1])
    assert traces.margins[0].tolist() == [40, 41]


def test_later_changes_to_the_input_do_not_reach_the_traces():
    scores = np.array(SCORES)
    traces = Traces.from_scores(scores, LABELS)
    scores[:] = 0
    assert traces.scores.tolist() == SCORES


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0.1, np.nan], [0.2, 0.3]], [0, 1]), "NaN at event 0, exit 1"),
        (([[0.1, 0.2], [1.5, 0.3]], [0, 1]), r"\[0, 1\], but event 1, exit 0 .* has 1.5"),
        ((SCORES, [0, 1]), r"labels have shape \[2\], but the events need \[3\]"),
        ((SCORES, [1, 1, 1]), "only one class"),
        (([SCORES, SCORES], [LABELS, [0, 0, 0]]), "UE 1 hold only one class"),
        ((SCORES, [0, 1, 2]), "event 2 .* has 2"),
        ((SCORES, [0, 1, -1]), "has -1"),
        (([0.1, 0.2], [0, 1]), r"shape \[events, exits\]"),
        (([[0.1], [0.2, 0.3]], [0, 1]), "rectangular"),
        ((SCORES, LABELS, [1, 2, 3]), "there are 2 exits"),
        ((SCORES, LABELS, [5, 2]), "cumulative"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Traces.from_scores(*arguments)


def assert_is_the_sample(traces):
    assert traces.margins.tolist() == [[-1.5, -40], [0.25, 40]]
    assert (traces.labels.tolist(), traces.macs.tolist()) == ([0, 1], [10, 5_000_000_000])
    assert (traces.names.tolist(), traces.classes.tolist()) == (["é.jpg", "b.jpg"], ["cat", "dog"])
    assert traces.provenance == {"model": "sample"}


def test_format_version_1_opens_and_survives_saving(tmp_path):
    assert_is_the_sample(Traces.load(KEPT))
    Traces.load(KEPT, critical="dog").save(tmp_path / "new" / "copy.npz")
    assert_is_the_sample(Traces.load(tmp_path / "new" / "copy.npz"))
    with pytest.raises(InputError, match="other critical classes"):
        Traces.load(KEPT, critical="cat")


def test_full_macs_is_the_last_exit_by_default_and_is_kept(tmp_path):
    assert Traces.load(KEPT).full_macs == 5_000_000_000
    traces = Traces.load(KEPT.with_name("traces_v2.npz"))
    assert_is_the_sample(traces)
    traces.take([1, 0]).save(tmp_path / "copy.npz")
    assert Traces.load(tmp_path / "copy.npz").full_macs == traces.full_macs == 3_000_000_000


@pytest.mark.parametrize("cost", [0, -1, np.nan, np.inf, [1, 2]])
def test_full_macs_is_one_positive_number(cost):
    with pytest.raises(InputError, match="full_macs must be one positive number"):
        Traces.from_scores(SCORES, LABELS, full_macs=cost)


def test_the_three_forms_from_outside_agree(tmp_path):
    logits = np.random.default_rng(0).normal(size=(3, 2, 2))
    scores = softmax(logits, -1)[..., 1]
    forms = {"logits": logits, "margins": logits[..., 1] - logits[..., 0], "scores": scores}
    for form, values in forms.items():
        np.savez(tmp_path / "t.npz", labels=["cat", "dog", "cat"], **{form: values})
        traces = Traces.load(tmp_path / "t.npz", critical="dog")
        np.testing.assert_allclose(traces.scores, scores)
        assert traces.labels.tolist() == LABELS


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"scores": SCORES, "labels": LABELS, "format_version": 4}, "traces format version 4"),
        ({"scores": SCORES, "labels": np.array([{}, 1, 0])}, "pickled objects"),
        ({"stuff": SCORES, "labels": LABELS}, "but holds stuff, labels"),
        ({"logits": SCORES, "labels": LABELS}, r"\[events, exits, classes\]"),
    ],
)
def test_bad_files_are_named(tmp_path, arrays, message):
    np.savez(tmp_path / "t.npz", **arrays)
    with pytest.raises(InputError, match=f"t.npz: .*{message}"):
        Traces.load(tmp_path / "t.npz")


def test_cut_and_missing_files_are_named(tmp_path):
    (tmp_path / "t.npz").write_bytes(KEPT.read_bytes()[:200])
    with pytest.raises(InputError, match="not a readable npz"):
        Traces.load(tmp_path / "t.npz")
    with pytest.raises(InputError, match=r"no such traces file.*mobilenet_v2"):
        Traces.load(tmp_path / "absent.npz")


@pytest.mark.parametrize(("name", "member"), [("t.npz", "scores.npy"), ("t.xlsx", "xl/sheet.xml")])
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(tmp_path, name, member):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr(member, b"0")
        archive.getinfo(member).file_size = 3 * 2**29  # as the directory will declare it
    with pytest.raises(InputError, match="unpacks to 1,536 MiB, over the limit"):
        Traces.load(tmp_path / name)


def test_a_header_that_claims_a_huge_array_allocates_nothing(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 1000)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "t.npz", "w") as archive:
        archive.writestr("scores.npy", header.getvalue())
    with pytest.raises(InputError, match="larger than its data"):
        Traces.load(tmp_path / "t.npz")
