"""Real early exits, against the plain rule on the same model's traces."""

import collections
import shutil

import jax
import numpy as np
import pytest
from PIL import Image

from fredi_jax import InputError, training
from fredi_jax.models._backbone import normalise
from fredi_jax.runtime.device import stages
from support.exit_rule import classify
from support.pictures import assorted, margins_of, separating_pairs


@pytest.fixture
def batches(monkeypatch):
    """The sizes of the batches that each stage ran."""
    sizes, run = collections.defaultdict(list), stages.Stages.run

    def counting(self, stage, rows, busy):
        sizes[stage].append(len(rows))
        return run(self, stage, rows, busy)

    monkeypatch.setattr(stages.Stages, "run", counting)
    return sizes


def pixels_of(images, name):
    return np.asarray(Image.open(images / name).resize((8, 8), Image.Resampling.BILINEAR))


@pytest.mark.parametrize("cache", [2**17, 256, 1])  # batches of up to 16, 4 and 1
def test_decisions_and_exits_are_those_of_the_rule(run, images, traces, pairs, cache, monkeypatch):
    monkeypatch.setattr(stages, "_CACHED_VALUES", cache)
    reached = set()
    for low, high in [*pairs, (-np.inf, np.inf)]:
        result = training.screen(run, images, low, high, margins=True)
        expected = [classify(trace, low, high) for trace in traces.margins]
        assert list(zip(result.critical, result.exit, strict=True)) == expected
        assert result.names == tuple(traces.names)
        np.testing.assert_allclose(result.confidence, traces.scores[range(90), result.exit], 1e-4)
        reached |= set(expected)
    assert len(reached) == 6  # both decisions at every exit


@pytest.mark.parametrize("cache", [2**17, 1])
def test_exits_by_size_follow_the_rule_and_run_nothing_more(sized_run, cache, batches, monkeypatch):
    monkeypatch.setattr(stages, "_CACHED_VALUES", cache)
    pictures = assorted()
    margins, reached = margins_of(sized_run, pictures), set()
    for low, high in [*separating_pairs(margins), (-np.inf, np.inf)]:
        batches.clear()
        result = training.screen(sized_run, pictures, low, high, margins=True)
        assert list(zip(result.critical, result.exit, strict=True)) == [
            classify(trace, low, high) for trace in margins
        ]
        assert [sum(batches[exit]) for exit in range(3)] == [
            (result.exit >= exit).sum() for exit in range(3)
        ]
        reached |= set(result.exit.tolist())
    assert reached == {0, 1, 2}
    # Every image has been through the whole network, and through two stages at 8 px before that.
    assert result.saving == pytest.approx(1 - sized_run.macs[-1] / sized_run.full_macs)
    assert result.saving < 0


def test_the_lowered_programs_ask_for_full_precision(any_run):
    size = any_run.exits[0].size
    first = (
        stages.compiled(any_run).by_exit._spread[0].trace(np.zeros((1, size, size, 3), np.uint8))
    )
    lines = first.lower(lowering_platforms=("cuda",)).as_text().splitlines()
    products = [x for x in lines if "stablehlo.convolution" in x or "stablehlo.dot_general" in x]
    assert len(products) >= 2 and all("HIGHEST" in line for line in products)


def test_probabilities_as_thresholds(run, images, traces):
    for low, high in [(0, 1), (0, 0), (1, 1), (0.35, 0.7)]:
        result = training.screen(run.path, images, low, high)
        expected = [classify(trace, low, high) for trace in traces.scores]
        assert list(zip(result.critical, result.exit, strict=True)) == expected


def test_one_hard_image_does_not_hold_back_31_easy_ones(run, images, traces, batches):
    easy, hard = traces.margins[:, 0].argmin(), traces.margins.min(1).argmax()
    low = traces.margins[easy, 0] + 1e-3
    batch = np.stack(
        [pixels_of(images, traces.names[i]) for i in [easy] * 20 + [hard] + [easy] * 11]
    )
    result = training.screen(run, batch, low, np.inf, margins=True)
    assert result.exit.tolist() == [0] * 20 + [2] + [0] * 11
    assert [sum(batches[stage]) for stage in range(3)] == [32, 1, 1]


def test_any_number_of_images_compiles_a_few_sizes(run, images, traces, pairs, batches):
    pixels = [pixels_of(images, name) for name in traces.names]
    run = training.Run.load(run.path)  # with nothing compiled yet
    for count in range(1, 90, 7):
        batches.clear()
        result = training.screen(run, pixels[:count], *pairs[4], margins=True)
        for stage, sizes in batches.items():
            assert sum(sizes) == (result.exit >= stage).sum()
    compiled = stages.compiled(run).by_exit
    assert 0 < max(call._cache_size() for call in compiled._spread + compiled._serial) <= 3


def test_the_path_of_accelerators_gives_the_same(run, images, pairs, batches, monkeypatch):
    expected = training.screen(run, images, *pairs[3], margins=True)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    found = training.screen(run, images, *pairs[3], margins=True)
    assert 64 in batches[0] and (found.exit == expected.exit).all()
    np.testing.assert_allclose(found.scale, expected.scale, rtol=1e-4)


def test_the_offload_is_the_exits_feature_map_in_int8(run, images, traces, pairs):
    result = training.screen(run, images, *pairs[3], margins=True, payload_bits=8 * 68)
    x, maps = normalise(np.stack([pixels_of(images, name) for name in traces.names])), []
    for stage in range(3):
        x = run.model.stages[stage](x, False)
        maps.append(np.asarray(x))
    assert list(result.features) == np.flatnonzero(result.critical).tolist() != []
    for image, values in result.features.items():
        scale, exact = result.scale[image], maps[result.exit[image]][image]
        assert values.dtype == np.int8 and np.abs(values).max() == 127
        np.testing.assert_allclose(values * scale, exact, atol=0.51 * scale)
    # The maps are 4×4×4, 4×4×4 and 4×4×6, and the scale takes four bytes.
    assert (result.bytes == result.critical * np.array([68, 68, 100])[result.exit]).all()
    assert (result.over_payload == result.critical & (result.exit == 2)).all()


def test_an_unreadable_image_is_named_and_the_rest_are_screened(run, images, tmp_path, caplog):
    shutil.copytree(images / "test/cats", tmp_path / "loose")
    (tmp_path / "loose/205.png").write_text("<html>")
    result = training.screen(run, tmp_path / "loose", 0.4, 0.6)
    assert (len(result), result.skipped) == (29, ("205.png",)) and "205.png" in caplog.text
    alone = training.screen(run, tmp_path / "loose/206.png", 0.4, 0.6)
    assert alone.margin[0] == pytest.approx(result.margin[result.names.index("206.png")], abs=1e-4)
    with pytest.raises(InputError, match="No image can be read"):
        training.screen(run, tmp_path / "loose/205.png", 0.4, 0.6)


@pytest.mark.parametrize(
    ("pixels", "pair", "message"),
    [
        (np.zeros((8, 8, 3), np.uint8), (0.7, 0.2), "must not exceed"),
        (np.zeros((8, 8, 3), np.uint8), (-1, 0.2), "lower threshold"),
        (np.zeros((8, 8, 3)), (0.2, 0.7), "Image 0 is float64"),
        (np.zeros((2, 3, 8, 8), np.uint8), (0.2, 0.7), r"Image 0 is uint8 \[3, 8, 8\]"),
        (np.full((8, 8, 3), 300), (0.2, 0.7), "runs from 300"),
        ([], (0.2, 0.7), "no images"),
        (None, (0.2, 0.7), "no images"),
    ],
)
def test_bad_input(run, pixels, pair, message):
    with pytest.raises(InputError, match=message):
        training.screen(run, pixels, *pair)


def test_a_split_that_the_corpus_lacks_is_not_passed_over_silently(run, images, caplog):
    assert len(training.screen(run, images / "test", 0.2, 0.8, split="val")) == 90
    assert "has no val split, so all of it is screened" in caplog.text
