"""Exported files in plain ONNX Runtime, against their runs and the plain rule."""

import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import safetensors.numpy
from flax import nnx

from fredi_jax import InputError, models, runtime, training
from fredi_jax.models import _tensors as tensors
from fredi_jax.runtime.device.onnx.translation import rules
from support.exit_rule import classify
from support.pictures import assorted, margins_of, separating_pairs
from support.runtimes import RUNTIMES, margins_in

TOLERANCE = 1e-3
PICTURES = assorted()


def session_of(path, profile=None):
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    if profile:
        options.enable_profiling, options.profile_file_prefix = True, str(profile)
    return onnxruntime.InferenceSession(Path(path), options)


def call(session, picture, low=None, high=None):
    given = {"margin_low": low, "margin_high": high}
    inputs = {name: np.array(x, np.float32) for name, x in given.items() if x is not None}
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(None, {"image": picture, **inputs}), strict=True))


def all_margins(path, pictures=PICTURES):
    session = session_of(path)
    return np.array([call(session, x, -np.inf, np.inf)["margins"] for x in pictures])


def operators_run(path, tmp_path, low, high):
    session = session_of(path, profile=tmp_path / "profile")
    exit = call(session, PICTURES[0], low, high)["exit"]
    events = json.loads(Path(session.end_profiling()).read_text())
    return exit, [event["args"]["op_name"] for event in events if event["cat"] == "Node"]


@pytest.fixture(scope="module")
def exported(any_run, tmp_path_factory):
    return runtime.export(any_run, tmp_path_factory.mktemp("gate") / "gate.onnx")


@pytest.fixture(scope="module")
def gate(sized_run, tmp_path_factory):
    return runtime.export(sized_run, tmp_path_factory.mktemp("gate") / "gate.onnx")


def test_the_file_is_valid_alone_and_has_the_stated_interface(exported):
    onnx.checker.check_model(exported.path, full_check=True)
    assert list(exported.path.parent.iterdir()) == [exported.path]
    session = session_of(exported)
    found = [*session.get_inputs(), *session.get_outputs()]
    assert {
        x.name: (x.type.replace("tensor(", "").replace("(", " ").strip(")"), len(x.shape))
        for x in found
    } == {
        "image": ("uint8", 3),
        "margin_low": ("optional float", 0),
        "margin_high": ("optional float", 0),
        "critical": ("bool", 0),
        "exit": ("int64", 0),
        "margins": ("float", 1),
        "features": ("int8", 3),
        "scale": ("float", 0),
    }
    assert str(exported.path.parents[1]).encode() not in exported.path.read_bytes()


def test_margins_decisions_and_exits_are_the_runs(any_run, exported):
    margins, session, reached = margins_of(any_run, PICTURES), session_of(exported), set()
    for low, high in [*separating_pairs(margins), (-np.inf, np.inf)]:
        for picture, trace in zip(PICTURES, margins, strict=True):
            found = call(session, picture, low, high)
            critical, exit = classify(trace, low, high)
            assert (found["critical"], found["exit"]) == (critical, exit)
            seen = np.where(np.arange(len(trace)) <= exit, trace, np.nan)
            np.testing.assert_allclose(found["margins"], seen, rtol=0, atol=TOLERANCE)
            assert bool(found["features"].size) == bool(found["scale"]) == critical
            reached.add(exit)
    assert len(reached) == len(any_run.exits)


def test_a_margin_on_a_threshold_follows_the_rule(gate):
    [trace] = all_margins(gate, PICTURES[:1]).astype(np.float64)
    # The neighbours differ from the margin in float64 alone.
    marks = [np.nextafter(trace[0], -np.inf), trace[0], np.nextafter(trace[0], np.inf), -99, 99]
    for low, high in [(low, high) for low in marks for high in marks if low <= high]:
        result = runtime.screen(gate, PICTURES[0], low, high, margins=True)
        assert (result.critical[0], result.exit[0]) == classify(trace, low, high)


def test_the_offloads_are_those_of_screening_in_jax(any_run, exported):
    for pair in separating_pairs(margins_of(any_run, PICTURES))[2:5]:
        ours, theirs = (
            runtime.screen(x, PICTURES, *pair, margins=True) for x in (exported, any_run)
        )
        assert ours.saving == theirs.saving and ours.bytes.tolist() == theirs.bytes.tolist()
        np.testing.assert_allclose(ours.scale, theirs.scale, rtol=1e-4)
        for image, values in theirs.features.items():
            np.testing.assert_allclose(ours.features[image], values, atol=1, strict=True)
    classifier = runtime.EdgeClassifier(any_run, head="classical")
    found, expected = (classifier.probabilities(classifier.receive(x)) for x in (ours, theirs))
    assert len(expected) > 0
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_the_profile_shows_that_skipped_stages_did_not_run(gate, tmp_path):
    [trace] = all_margins(gate, PICTURES[:1])
    rising = trace[1] > trace[0]
    second = (-np.inf, trace[1]) if rising else (trace[1], np.inf)
    counts = {}
    for pair in [(np.inf, np.inf), second, (-np.inf, np.inf)]:
        exit, operators = operators_run(gate, tmp_path, *pair)
        counts[int(exit)] = sum("Conv" in x for x in operators), operators.count("MatMulInteger")
    # A stage is one convolution, and resizing to a size is two products.
    assert counts == {0: (2, 2), 1: (3, 4), 2: (5, 4)}


def test_thresholds_become_defaults_and_can_be_replaced_alone(sized_run, gate, tmp_path):
    margins = all_margins(gate)
    for number, (low, high) in enumerate([*separating_pairs(margins)[3:5], (-np.inf, np.inf)]):
        source = gate.path if number else sized_run
        again = runtime.export(source, tmp_path / "g.onnx", thresholds=(low, high), margins=True)
        session = session_of(again)
        found = [call(session, picture) for picture in PICTURES]
        expected = [classify(trace, low, high) for trace in margins]
        assert [(x["critical"], x["exit"]) for x in found] == expected
        assert runtime.screen(again.path, PICTURES).exit.tolist() == [x for _, x in expected]
        assert again.thresholds == (low, high)


def test_int8_computes_on_bytes_and_stays_near_the_run(any_run, images, tmp_path):
    coarse = runtime.export(any_run, tmp_path / "gate.onnx", int8=images)
    onnx.checker.check_model(coarse.path, full_check=True)
    _, operators = operators_run(coarse, tmp_path, -np.inf, np.inf)
    assert {x for x in operators if "Conv" in x} == {"QLinearConv"}
    found, exact = (runtime.extract_traces(x, images).margins for x in (coarse, any_run))
    error = np.sqrt(np.mean((found - exact) ** 2))
    assert 0 < error < 0.1 * exact.std() and coarse.margin_error == pytest.approx(error, rel=0.5)


def test_a_wrong_translation_is_never_written(own_run, tmp_path, monkeypatch):
    monkeypatch.setitem(rules.RULES, "max", rules.RULES["min"])
    with pytest.raises(InputError, match="after stage 1 at 8 px is not the run's"):
        runtime.export(own_run, tmp_path / "gate.onnx")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "exits"),
    [("mobilenet_v2", "32:18,40:3"), ("shufflenet_v2", "32:9,40:2"), ("resnet18", "32:8,40:2")],
)
def test_the_built_in_models(name, exits, images, tmp_path):
    model, random = models.build(name), np.random.default_rng(0)
    for path, variable in nnx.iter_graph(model):  # so that the picture reaches the last stage
        if path[-1:] in [("scale",), ("bias",)]:
            centre = 2 * (path[-1] == "scale")
            variable.set_value(random.normal(centre, 0.1, variable.shape).astype(np.float32))
    weights = tmp_path / "weights.safetensors"
    safetensors.numpy.save_file(tensors.state_dict(model), weights)
    options = {"model": name, "weights": weights, "heads_only": True, "critical": ["deer"]}
    run = training.train(images, tmp_path / "run", exits=exits, **options)
    margins = margins_of(run, PICTURES)
    exact = runtime.export(run, tmp_path / "float.onnx")
    np.testing.assert_allclose(all_margins(exact), margins, rtol=0, atol=TOLERANCE)
    # The second size uses the first one's weights, and does not store them again.
    assert exact.path.stat().st_size < weights.stat().st_size + 100_000
    coarse = runtime.export(run, tmp_path / "int8.onnx", int8=images)
    _, operators = operators_run(coarse, tmp_path, -np.inf, np.inf)
    assert {x for x in operators if "Conv" in x} == {"QLinearConv"}
    assert np.corrcoef(all_margins(coarse).ravel(), margins.ravel())[0, 1] > 0.95
    exact, coarse = (
        runtime.export(run, tmp_path / kind, stages=True, int8=int8)
        for kind, int8 in {"float": None, "int8": images}.items()
    )
    for other in RUNTIMES:
        np.testing.assert_allclose(margins_in(other, exact, PICTURES), margins, atol=TOLERANCE)
        found = margins_in(other, coarse, PICTURES)
        assert np.corrcoef(found.ravel(), margins.ravel())[0, 1] > 0.95, other
