"""The edge classifier and the cloud's rounds."""

import functools
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image
from scipy.linalg import expm

from fredi_jax import InputError, training
from fredi_jax.runtime import EdgeClassifier, Screening, cloud_round
from fredi_jax.runtime.edge import head
from support import tiny
from support.pictures import assorted, margins_of, separating_pairs


def receive_all(run, images, split):
    """Every image of a split, offloaded at the first exit."""
    return EdgeClassifier(run, head="classical").receive(
        training.screen(run, images, 0, 0, split=split)
    )


@pytest.fixture(scope="module")
def events(run, images):
    return receive_all(run, images, "train")


def test_the_circuit_equals_its_matrices():
    random = np.random.default_rng(0)
    angles, weights = random.normal(size=(2, 3)), random.normal(size=(2, 3, 3))
    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

    def on(gates):
        return functools.reduce(np.kron, [gates.get(wire, np.eye(2)) for wire in range(3)])

    def turn(axis, angle, wire):
        return on({wire: expm(-0.5j * angle * axis)})

    for image, found in zip(angles, head.circuit(angles, weights), strict=True):
        gates = [turn(y, angle, wire) for wire, angle in enumerate(image)]
        for reach, layer in enumerate(weights, 1):
            for wire, triple in enumerate(layer):
                gates += [turn(a, t, wire) for a, t in zip((z, y, z), triple, strict=True)]
            for wire in range(3):
                flip = {wire: np.diag([0, 1]), (wire + reach) % 3: x}
                gates.append(on({wire: np.diag([1, 0])}) + on(flip))
        state = functools.reduce(lambda state, gate: gate @ state, gates, np.eye(8)[0])
        expected = [(state.conj() @ on({wire: z}) @ state).real for wire in range(3)]
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("qubits", [6, pytest.param(12, marks=pytest.mark.slow)])
def test_the_circuit_and_its_gradient_equal_pennylanes(qubits):
    pennylane = pytest.importorskip("pennylane")
    random, wires = np.random.default_rng(qubits), range(qubits)
    angles, weights = random.normal(size=(2, qubits)), random.normal(size=(qubits // 3, qubits, 3))

    @pennylane.qnode(pennylane.device("default.qubit", wires=wires), interface=None)
    def theirs(angles, weights):
        pennylane.AngleEmbedding(angles, wires, rotation="Y")
        pennylane.StronglyEntanglingLayers(weights, wires)
        return [pennylane.expval(pennylane.Z(wire)) for wire in wires]

    step = random.normal(size=angles.shape), random.normal(size=weights.shape)
    here, ahead, behind = (
        np.transpose(theirs(angles + x * step[0], weights + x * step[1])) for x in (0, 1e-5, -1e-5)
    )
    found, slope = jax.jvp(head.circuit, (angles, weights), step)
    np.testing.assert_allclose(found, here, atol=1e-5)
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-5, atol=1e-4)


def test_a_hybrid_classifier_that_was_trained_on_pennylane_predicts_as_it_did():
    formats = Path(__file__).parents[2] / "formats"
    kept = EdgeClassifier.load(
        formats / "edge_classifier_v1_hybrid.safetensors", formats / "run_v1"
    )
    events = kept.receive(Screening.load(formats / "screening_v1.safetensors")).take([0, 2, 4])
    then = [
        [0.539765, 0.179357, 0.280878],
        [0.223772, 0.352752, 0.423476],
        [0.173008, 0.327352, 0.499639],
    ]
    np.testing.assert_allclose(kept.probabilities(events), then, atol=1e-5)


def test_the_backbone_resumes_from_any_exit(run, images, traces, pairs):
    exits = set()
    for pair in pairs:
        screening = training.screen(run, images, *pair, margins=True)
        if not screening.critical.any():
            continue
        exits |= set(screening.exit[screening.critical])
        received = EdgeClassifier(run, head="classical").receive(screening)
        last_maps = received._maps(np.arange(len(received)))
        normal, critical = run.model.heads[-1](last_maps.mean((1, 2))).T
        expected = traces.margins[received.images, -1]
        np.testing.assert_allclose(critical - normal, expected, atol=0.05)
        assert received.classes.tolist() == traces.classes[received.images].tolist()
    assert exits == {0, 1, 2}


def test_events_from_exits_at_several_sizes_are_resumed_and_learned_together(sized_run):
    pictures, classes = assorted(), ["cats"] * 16 + ["deer"] * 16
    classifier, sizes = EdgeClassifier(sized_run, head="classical"), [8, 14, 14]
    pairs = separating_pairs(margins_of(sized_run, pictures))
    screenings = [training.screen(sized_run, pictures, *pair, margins=True) for pair in pairs]
    mixed = [x for x in screenings if len({sizes[exit] for exit in x.exit[x.critical]}) == 2]
    screening = max(mixed, key=lambda x: x.critical.sum())
    events = classifier.receive(screening, classes=classes)
    for event, image in enumerate(events.images):
        size = sizes[screening.exit[image]]
        pixels = Image.fromarray(pictures[image]).resize((size, size), Image.Resampling.BILINEAR)
        expected = sized_run.model.pooled(np.asarray(pixels)[None])[-1]
        np.testing.assert_allclose(events._maps([event]).mean((1, 2)), expected, atol=0.05)
    servers = [events.take(slice(first, None, 2)) for first in range(2)]
    trained = cloud_round(classifier, servers, epochs=20, learning_rate=0.01)
    alone = [trained.probabilities(events.take([event]))[0] for event in range(len(events))]
    np.testing.assert_allclose(trained.probabilities(events), alone, atol=1e-5)
    truth = trained._labels(events.classes)
    before, after = (
        x.probabilities(events)[np.arange(len(events)), truth] for x in (classifier, trained)
    )
    assert after.mean() > max(0.8, before.mean())


def test_offloads_of_other_exits_on_the_same_backbone_are_refused(run, sized_run):
    screening = training.screen(sized_run, assorted(), 0, 0)
    with pytest.raises(InputError, match=r"exits 8:2,14:1,14:3.*Use one run"):
        EdgeClassifier(run, head="classical").receive(screening)


@pytest.mark.parametrize("kind", ["hybrid", "classical"])
def test_cloud_rounds_train_every_part_and_learn_the_classes(run, images, events, kind):
    before = tiny.weights_of(run.path)
    start = classifier = EdgeClassifier(run, head=kind, qubits=3)
    servers = [events.take(slice(0, None, 2)), events.take(slice(1, None, 2))]
    for seed in range(4):
        classifier = cloud_round(classifier, servers, epochs=8, learning_rate=0.01, seed=seed)
    held_out = receive_all(run, images, "test")
    assert start.accuracy(held_out) < 0.7 and classifier.accuracy(held_out) > 0.9
    assert set(classifier.predict(held_out)) == {"normal", "deer", "dogs"}
    assert {name.split(".")[0] for name in start.parameters} == {
        *("block", "adapter", "circuit", "output")
    }
    for name, values in start.parameters.items():
        assert np.abs(classifier.parameters[name] - values).max() > 1e-3, name
    np.testing.assert_equal(tiny.tensors.state_dict(run.model), before)


def test_the_cloud_weighs_servers_by_their_events(run, events):
    start = EdgeClassifier(run, head="classical", qubits=3)
    every_fourth = np.arange(len(events)) % 4 == 0  # so both have the classes in one proportion
    few, none, many = events.take(every_fourth), events.take(slice(0)), events.take(~every_fourth)
    averaged = cloud_round(start, [few, none, many]).parameters
    first, second = start.fit(few).parameters, start.fit(many).parameters
    for name, values in averaged.items():
        np.testing.assert_allclose(values, first[name] / 4 + 3 * second[name] / 4, atol=1e-4)
    assert cloud_round(start, [none]) is start


def test_servers_with_one_class_each_learn_all_classes_together(run, images, events):
    servers = [events.take(events.classes == kind) for kind in run.classes]
    start = classifier = EdgeClassifier(run, head="classical")
    for seed in range(12):
        classifier = cloud_round(classifier, servers, seed=seed)
    held_out = receive_all(run, images, "test")
    assert max(start.fit(own, epochs=48).accuracy(held_out) for own in servers) < 0.5
    assert classifier.accuracy(held_out) > 0.9


@pytest.mark.parametrize("qubits", head.QUBITS)
def test_both_heads_have_one_size(run, qubits):
    hybrid, classical = (EdgeClassifier(run, head=kind, qubits=qubits) for kind in head.HEADS)
    assert jax.tree.map(np.size, hybrid.parameters) == jax.tree.map(np.size, classical.parameters)


def test_without_pennylane_the_default_is_classical_and_hybrid_works(run, events, monkeypatch):
    assert EdgeClassifier(run).head == "hybrid"
    monkeypatch.setitem(sys.modules, "pennylane", None)
    assert EdgeClassifier(run).head == "classical"
    assert np.isfinite(EdgeClassifier(run, head="hybrid", qubits=3).probabilities(events)).all()


def test_bad_input(run, images, events, tmp_path):
    classifier = EdgeClassifier(run, head="classical", qubits=3)
    other = training.train(images, tmp_path, critical="dogs", **tiny.OPTIONS | {"epochs": 1})
    unlabelled = training.screen(run, np.zeros((2, 8, 8, 3), np.uint8), 0, 0)
    for call, message in [
        (lambda: EdgeClassifier(other).predict(events), "Use one run"),
        (lambda: EdgeClassifier(run, qubits=4), "qubits must be one of"),
        (lambda: classifier.fit(classifier.receive(unlabelled)), "2 of these events have no class"),
        (lambda: classifier.receive(unlabelled, classes=["dogs"]), "each of the 2"),
        (lambda: classifier.fit(events.take([])), "no events"),
        (lambda: classifier.fit(events, epochs=0), "epochs must be"),
        (lambda: classifier.fit(events, learning_rate=1e38), "diverged"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
