"""Strict loading of pretrained weights."""

import sys

import ml_dtypes
import numpy as np
import pytest
import safetensors.numpy
from flax import nnx

from fredi_jax import InputError, training
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._registry import build
from fredi_jax.training._weights import load_pretrained
from support import reference, tiny


def load(tmp_path, weights, name="tiny"):
    safetensors.numpy.save_file(weights, tmp_path / "w.safetensors")
    model = build(name)
    load_pretrained(model, name, tmp_path / "w.safetensors")
    return tensors.state_dict(model)


@pytest.fixture
def weights():
    found = tensors.state_dict(reference.seeded("tiny"))
    return {key: value for key, value in found.items() if not key.startswith("exits")}


@pytest.mark.parametrize("dtype", [np.float32, np.float16, ml_dtypes.bfloat16])
def test_stages_are_filled_and_the_classifier_is_passed_over(tmp_path, weights, dtype):
    stored = {f"module.{key}": value.astype(dtype) for key, value in weights.items()}
    extras = {"fc.weight": np.ones((9, 6), dtype), "bn1.num_batches_tracked": np.array(5)}
    loaded = load(tmp_path, stored | extras)
    for key in weights:
        np.testing.assert_array_equal(loaded[key], stored[f"module.{key}"].astype(np.float32))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.pop("bn2.running_var"), r"1 missing \(bn2.running_var\)"),
        (lambda w: w.update({"conv9.weight": np.ones(1)}), r"1 unused \(conv9.weight\)"),
        (lambda w: w.update({"bn1.bias": np.ones(5)}), r"bn1.bias is \(5,\), not \(4,\)"),
        (lambda w: w["conv1.weight"].fill(np.nan), r"not finite \(conv1.weight\)"),
    ],
)
def test_a_tensor_that_does_not_fit_is_named(tmp_path, weights, change, message):
    weights = {key: value.copy() for key, value in weights.items()}
    change(weights)
    with pytest.raises(InputError, match=message):
        load(tmp_path, weights)


def test_weights_of_another_architecture_are_an_error(tmp_path):
    path = tiny.write_weights(tmp_path / "w.safetensors", "shufflenet_v2")
    with pytest.raises(InputError, match=r"are shufflenet_v2 weights.*--model shufflenet_v2\.$"):
        load_pretrained(build("mobilenet_v2"), "mobilenet_v2", path)


@pytest.mark.parametrize("prefix", ["model.", "_orig_mod.", "module.model.backbone.", "net.0."])
def test_a_wrappers_prefix_and_its_own_head_are_passed_over(tmp_path, weights, prefix):
    stored = {prefix + key: value for key, value in weights.items()}
    loaded = load(tmp_path, stored | {f"{prefix.replace('backbone', 'head')}fc.bias": np.ones(2)})
    assert all(np.array_equal(loaded[key], weights[key]) for key in weights)


def test_timm_names_reach_the_same_layers(tmp_path):
    from fredi_jax.models._mobilenet_v2 import mobilenet_v2

    names, weights = mobilenet_v2().timm_names, tensors.state_dict(build("mobilenet_v2", seed=3))
    assert names["features.1.conv.1"] == "blocks.0.0.conv_pw"
    assert names["features.17.conv.3"] == "blocks.6.0.bn3"
    renamed = {}
    for key, value in weights.items():
        layer, _, part = key.rpartition(".")
        if not key.startswith("exits"):
            renamed[f"{names[layer]}.{part}"] = value
    loaded = load(tmp_path, renamed, "mobilenet_v2")
    assert all(np.array_equal(loaded[k], weights[k]) for k in weights if not k.startswith("exits"))


def test_files_that_hold_no_weights_are_explained(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    for name in ("page.safetensors", "w.pth"):
        (tmp_path / name).write_text("<html>")
    for path, message in [
        (tmp_path / "page.safetensors", "no safetensors file"),
        (tmp_path / "w.pth", "needs PyTorch"),
        ("weights/gone.safetensors", "no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            load_pretrained(build("tiny"), "tiny", path)


def test_a_hub_that_gives_nothing_is_explained(monkeypatch):
    def unreachable(*arguments):
        raise ConnectionError("no route")

    monkeypatch.setattr("huggingface_hub.hf_hub_download", unreachable)
    with pytest.raises(InputError, match=r"some/model: .*Check the name.*no route"):
        load_pretrained(build("tiny"), "tiny", "some/model")


@pytest.mark.parametrize("kind", ["resnet18", pytest.param("resnet50", marks=pytest.mark.slow)])
def test_timms_resnets_load_from_the_hub(kind):
    import huggingface_hub

    name, model = f"timm/{kind}.a1_in1k", build(kind)
    try:
        path = huggingface_hub.hf_hub_download(name, "model.safetensors")
    except Exception as error:
        pytest.skip(f"needs the Hugging Face hub: {type(error).__name__}")
    load_pretrained(model, kind, name)
    stored, loaded = safetensors.numpy.load_file(path), tensors.state_dict(model)
    assert all(np.array_equal(loaded[k], stored[k]) for k in loaded if not k.startswith("exits"))


@pytest.mark.parametrize("prefix", ["resnet.", ""])
def test_the_names_of_transformers_reach_the_same_layers(tmp_path, prefix):
    weights = tensors.state_dict(build("resnet18", seed=3))
    layers = {"conv1": "embedder.embedder.convolution", "bn1": "embedder.embedder.normalization"}
    for level, block in np.ndindex(4, 2):
        ours, theirs = f"layer{level + 1}.{block}", f"encoder.stages.{level}.layers.{block}"
        for unit, convolution, norm in [
            ("layer.0", "conv1", "bn1"),
            ("layer.1", "conv2", "bn2"),
            ("shortcut", "downsample.0", "downsample.1"),
        ]:
            layers[f"{ours}.{convolution}"] = f"{theirs}.{unit}.convolution"
            layers[f"{ours}.{norm}"] = f"{theirs}.{unit}.normalization"
    parts = {key: key.rpartition(".") for key in weights if not key.startswith("exits")}
    stored = {f"{prefix}{layers[x]}.{part}": weights[key] for key, (x, _, part) in parts.items()}
    loaded = load(
        tmp_path, stored | {"classifier.1.bias": np.ones(9)} if prefix else stored, "resnet18"
    )
    assert all(np.array_equal(loaded[key], weights[key]) for key in parts)


def test_the_mobilenet_of_transformers_is_refused_with_the_reason(tmp_path):
    stored = {"mobilenet_v2.conv_stem.first_conv.convolution.weight": np.ones((32, 3, 3, 3))}
    with pytest.raises(InputError, match=r"MobileNetV2 of transformers.*timm/mobilenetv2_100"):
        load(tmp_path, stored, "mobilenet_v2")


@pytest.mark.slow
def test_resnet50_from_the_hub_computes_what_transformers_does():
    torch = pytest.importorskip("torch", reason="optional: needs torch and transformers")
    transformers = pytest.importorskip("transformers", reason="optional: needs transformers")
    name, model, pixels = "microsoft/resnet-50", build("resnet50"), reference.pixels(75)
    try:
        network = transformers.ResNetModel.from_pretrained(name).eval()
    except OSError as error:
        pytest.skip(f"needs the Hugging Face hub: {error}")
    load_pretrained(model, "resnet50", name)
    x = (pixels / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    levels = network(torch.tensor(x).float().permute(0, 3, 1, 2), output_hidden_states=True)
    found = nnx.jit(lambda model: model.pooled(pixels))(model)
    for stage, expected in zip([3, 7, 13, 16], levels.hidden_states[1:], strict=True):
        np.testing.assert_allclose(found[stage - 1], expected.mean((2, 3)).detach(), atol=1e-3)


def test_weights_that_overflow_are_blamed_and_not_the_learning_rate(tmp_path):
    ones = {key: np.ones_like(x) for key, x in tensors.state_dict(build("resnet18")).items()}
    safetensors.numpy.save_file(ones, path := tmp_path / "w.safetensors")
    tiny.write_corpus(tmp_path / "images")
    options = {"model": "resnet18", "weights": path, "heads_only": True, "size": 64}
    with pytest.raises(InputError, match=r"features overflow.*--weights"):
        training.train(tmp_path / "images", tmp_path / "run", **options)
