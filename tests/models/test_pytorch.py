"""Comparisons with PyTorch itself, which run where torchvision is installed."""

import json
import pickle
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from flax import nnx

from fredi_jax import InputError
from fredi_jax.models import _cost as cost
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._registry import ARCHITECTURES, build
from fredi_jax.training._weights import load_pretrained
from support import reference

torch = pytest.importorskip("torch", reason="optional: needs torch and torchvision")
torchvision = pytest.importorskip("torchvision", reason="optional: needs torch and torchvision")

PINNED = Path(__file__).with_name("torchvision_logits.json")
# torchvision's constructor, and the modules that an exit follows.
TWINS = {
    "mobilenet_v2": ("mobilenet_v2", [f"features.{index}" for index in range(1, 19)]),
    "shufflenet_v2": (
        "shufflenet_v2_x1_0",
        [f"stage{s}.{u}" for s, n in [(2, 4), (3, 8), (4, 4)] for u in range(1, n, 2)] + ["conv5"],
    ),
    "resnet18": ("resnet18", [f"layer{n}.{block}" for n in range(1, 5) for block in (0, 1)]),
    "resnet50": (
        "resnet50",
        [f"layer{n}.{block}" for n, depth in enumerate([3, 4, 6, 3], 1) for block in range(depth)],
    ),
}


def twin(name, model):
    """torchvision's network with the weights of `model`, and the heads' tensors."""
    network = getattr(torchvision.models, TWINS[name][0])().eval()
    weights = {key: torch.tensor(value) for key, value in tensors.state_dict(model).items()}
    missing, heads = network.load_state_dict(weights, strict=False)
    assert all(key.startswith(("fc.", "classifier.")) for key in missing)
    assert len(heads) == 2 * model.exits
    return network, weights


def torch_logits(name, network, weights, pixels):
    pooled = []
    for place in TWINS[name][1]:
        network.get_submodule(place).register_forward_hook(
            lambda module, inputs, output: pooled.append(output.mean((2, 3)))
        )
    x = torch.tensor(pixels).permute(0, 3, 1, 2).to(next(network.parameters()).dtype) / 255
    network(torchvision.transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])(x))
    heads = [
        x.float() @ weights[f"exits.{index}.weight"].T + weights[f"exits.{index}.bias"]
        for index, x in enumerate(pooled)
    ]
    return torch.stack(heads, 1)


@pytest.mark.parametrize("size", [32, 37, 224])
@pytest.mark.parametrize("name", list(ARCHITECTURES))
def test_every_exit_matches_torchvision(name, size):
    model, pixels = reference.seeded(name), reference.pixels(size)
    expected = torch_logits(name, *twin(name, model), pixels).detach().numpy()
    rounding = max(1e-4, 5e-6 * abs(expected).max())  # the seeded ResNet-50 has large logits
    np.testing.assert_allclose(reference.logits(model, pixels), expected, atol=rounding, rtol=0)
    if pinned := json.loads(PINNED.read_text()).get(name, {}).get(str(size)):
        np.testing.assert_allclose(pinned, expected, atol=1e-5)


@pytest.mark.parametrize("name", list(ARCHITECTURES))
def test_macs_match_pytorchs_counter(name):
    from torch.utils.flop_counter import FlopCounterMode

    model = build(name)
    network, _ = twin(name, model)
    with FlopCounterMode(display=False) as counter:
        network(torch.zeros(1, 3, 75, 75))
    convolutions = counter.get_flop_counts()["Global"][torch.ops.aten.convolution] // 2
    assert cost.macs(model, 75)[-1] == convolutions + 2 * sum(model.channels)


def test_gradients_and_statistics_of_a_training_step_match():
    name = "shufflenet_v2"
    model, pixels = reference.seeded(name), reference.pixels(45, count=6)
    labels = np.arange(6)[:, None].repeat(model.exits, 1) % 2
    network, weights = twin(name, model)
    logits = torch_logits(name, network.double().train(), weights, pixels)
    torch.nn.functional.cross_entropy(logits.transpose(1, 2), torch.tensor(labels)).backward()

    def loss(model):
        logits = model(pixels, training=True)
        return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

    nnx.update(model, jax.device_get(nnx.jit(nnx.grad(loss))(model)))
    expected = dict(network.named_buffers()) | {k: p.grad for k, p in network.named_parameters()}
    for key, found in tensors.state_dict(model).items():
        if not key.startswith("exits"):
            error = np.linalg.norm(found - expected[key].numpy())
            assert error <= 1e-5 + 0.01 * np.linalg.norm(expected[key].numpy()), key


def test_a_pth_file_loads(tmp_path):
    network, model = torchvision.models.shufflenet_v2_x1_0(), build("shufflenet_v2")
    torch.save({"epoch": 3, "state_dict": network.state_dict()}, tmp_path / "w.pth")
    load_pretrained(model, "shufflenet_v2", tmp_path / "w.pth")
    np.testing.assert_array_equal(
        tensors.state_dict(model)["conv5.0.weight"], network.conv5[0].weight.detach()
    )


def test_a_pth_file_with_other_objects_is_refused(tmp_path):
    (tmp_path / "w.pth").write_bytes(pickle.dumps({"where": Path("x")}, protocol=2))
    with pytest.raises(InputError, match="more than tensors"):
        load_pretrained(build("shufflenet_v2"), "shufflenet_v2", tmp_path / "w.pth")


def test_timms_mobilenet_loads_by_its_own_names(tmp_path):
    timm = pytest.importorskip("timm", reason="optional: needs timm")
    network = timm.create_model("mobilenetv2_100")
    network.train()(torch.rand(4, 3, 64, 64))  # so that the statistics differ between layers
    torch.save(network.eval().state_dict(), tmp_path / "w.pth")
    model, pixels = build("mobilenet_v2"), reference.pixels(64)
    load_pretrained(model, "mobilenet_v2", tmp_path / "w.pth")
    x = torch.tensor(pixels).permute(0, 3, 1, 2) / 255
    x = torchvision.transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])(x)
    expected = network.forward_features(x).mean((2, 3)).detach()
    found = nnx.jit(lambda model: model.pooled(pixels)[-1])(model)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * float(expected.max()))
