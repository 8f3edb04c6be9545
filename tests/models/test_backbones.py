"""Every registered backbone: its outputs against torchvision's, its stages and its cost."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from flax import nnx

from fredi_jax.models import _cost as cost
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import normalise, pool
from fredi_jax.models._registry import ARCHITECTURES, build
from support import reference, tiny

# torchvision's logits for `reference.seeded`; test_pytorch.py confirms them.
PINNED = json.loads(Path(__file__).with_name("torchvision_logits.json").read_text())


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("mobilenet_v2", 32),
        ("mobilenet_v2", 37),
        ("shufflenet_v2", 32),
        ("shufflenet_v2", 37),
        ("resnet18", 37),
    ],
)
def test_logits_are_those_that_torchvision_gave(name, size):
    logits = reference.logits(reference.seeded(name), reference.pixels(size))
    np.testing.assert_allclose(logits, PINNED[name][str(size)], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "exits", "published_macs", "classifier_inputs"),
    [
        ("mobilenet_v2", 18, 301e6, 1280),
        ("shufflenet_v2", 9, 145e6, 1024),
        ("resnet18", 8, 1814e6, 512),
        ("resnet50", 16, 4089e6, 2048),
    ],
)
def test_cost_is_torchvisions_with_heads_for_the_classifier(
    name, exits, published_macs, classifier_inputs
):
    model = build(name)
    macs = cost.macs(model, 224)
    assert len(macs) == model.exits == exits
    assert (np.diff(macs) > 0).all()
    with_classifier = macs[-1] - 2 * sum(model.channels) + 1000 * classifier_inputs
    assert round(with_classifier, -6) == published_macs


def test_cost_and_shapes_by_hand():
    with tiny.registered():
        model = build("tiny")
    stages = [5 * 5 * 27 * 4 + 2 * 4, 5 * 5 * 9 * 4 + 2 * 4, 5 * 5 * 4 * 6 + 2 * 6]
    assert cost.macs(model, 9).tolist() == np.cumsum(stages).tolist()
    assert [stage.shape for stage in cost.stage_costs(model, 9)] == [
        (5, 5, 4),
        (5, 5, 4),
        (5, 5, 6),
    ]


def test_stages_run_alone_give_the_whole_networks_logits():
    with tiny.registered():
        model = reference.seeded("tiny")
    pixels = reference.pixels(9)
    x, whole = normalise(pixels), reference.logits(model, pixels)
    for index, (stage, head) in enumerate(zip(model.stages, model.heads, strict=True)):
        x = jax.jit(lambda x, stage=stage: stage(x, False))(x)
        np.testing.assert_allclose(head(pool(x)), whole[:, index], atol=1e-5)


@pytest.mark.parametrize("name", list(ARCHITECTURES))
def test_every_variable_has_its_own_tensor_name_and_the_seed_decides_it(name):
    model = build(name, seed=1)
    first, again, other = map(tensors.state_dict, (model, build(name, seed=1), build(name)))
    assert len(first) == len(jax.tree.leaves(nnx.state(model)))
    for key, tensor in first.items():
        np.testing.assert_array_equal(tensor, again[key])
        assert tensor.ndim == 1 or not np.array_equal(tensor, other[key])
