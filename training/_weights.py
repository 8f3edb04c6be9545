"""Pretrained weights from a file or the Hugging Face hub, loaded strictly."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import ml_dtypes
import numpy as np
import safetensors

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._registry import ARCHITECTURES

_TORCH_ENDINGS = (".pth", ".pt", ".bin", ".ckpt", ".tar")
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_RESNET_LAYER = re.compile(r"layer(\d)\.(\d+)\.(conv|bn|downsample\.)(\d)")
_DTYPES = {"F64": np.float64, "F32": np.float32, "F16": np.float16, "BF16": ml_dtypes.bfloat16}
_COUNTER = "num_batches_tracked"
_WRAPPERS = 3  # as in module.model.backbone.

T = TypeVar("T")
Tensors = dict[str, np.ndarray]


def load_pretrained(model: Backbone, name: str, weights: PathLike) -> str:
    """Fill the stages of a `name` model, and return the SHA-256 of the file.

    The tensors have the names of torchvision, timm or transformers, or for a user's model those of
    its runs, perhaps under a wrapper's prefix. The file's classifier or heads are passed over; any
    other tensor that is missing, unused or of another shape is an error.
    """
    path = _locate(os.fspath(weights))
    read = _read_torch if path.suffix.lower() in _TORCH_ENDINGS else read_safetensors
    stored = read(path)
    try:
        _fill(model, name, stored, f"{weights}: these are not {name} weights. Tensors: {{faults}}.")
    except InputError as error:
        if other := next((n for n in ARCHITECTURES if n != name and _fits(n, stored)), None):
            raise InputError(
                f"{weights}: these are {other} weights, not {name} ones. Pass --model {other}."
            ) from error
        if any("conv_stem.first_conv.convolution" in key for key in stored):
            raise InputError(
                f"{weights}: this is the MobileNetV2 of transformers, which pads and scales "
                "pictures as TensorFlow does, so its weights would give wrong features here. Use "
                "those of torchvision, or timm/mobilenetv2_100.ra_in1k."
            ) from error
        raise
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fits(name: str, stored: Tensors) -> bool:
    try:
        _fill(Backbone(ARCHITECTURES[name]()), name, stored, "")
    except InputError:
        return False
    return True


def _fill(model: Backbone, name: str, stored: Tensors, complaint: str) -> None:
    own = tensors.variables(model, heads=False)
    namings, classifier = [own], None
    if name in ARCHITECTURES:
        architecture = ARCHITECTURES[name]()
        renamings = architecture.timm_names, _resnet_names_in_transformers(own)
        namings += [_renamed(own, layers) for layers in renamings]
        classifier = architecture.classifier
    found, targets = max(
        itertools.product(_unwrapped(stored), namings),
        key=lambda pair: len(pair[0].keys() & pair[1].keys()),
    )
    stages = {
        key: tensor
        for key, tensor in found.items()
        if key.split(".")[0] not in (classifier, tensors.HEADS) and not key.endswith(_COUNTER)
    }
    tensors.assign(targets, stages, complaint)


def _renamed(named: dict[str, T], layers: Mapping[str, str]) -> dict[str, T]:
    parts = {key: key.rpartition(".") for key in named}
    return {f"{layers.get(x, x)}.{part}": named[key] for key, (x, _, part) in parts.items()}


def _resnet_names_in_transformers(keys: Iterable[str]) -> dict[str, str]:
    """What transformers calls each layer of torchvision's ResNets. It counts all from 0."""
    stem = "embedder.embedder"
    names = {"conv1": f"{stem}.convolution", "bn1": f"{stem}.normalization"}
    for found in filter(None, map(_RESNET_LAYER.match, keys)):
        level, block, kind, number = found.groups()
        unit = "shortcut" if kind == "downsample." else f"layer.{int(number) - 1}"
        part = "convolution" if kind == "conv" or number == "0" else "normalization"
        names[found[0]] = f"encoder.stages.{int(level) - 1}.layers.{block}.{unit}.{part}"
    return names


def _unwrapped(stored: Tensors) -> Iterator[Tensors]:
    """The tensors as they are, and those under each prefix that a wrapper may have added.

    What lies beside the prefix, such as the wrapper's own head, is no part of the backbone.
    """
    parts = {key: key.replace("_orig_mod.", "").split(".") for key in stored}
    prefixes = {
        tuple(own[:n]) for own in parts.values() for n in range(min(len(own), _WRAPPERS + 1))
    }
    for prefix in sorted(prefixes, key=lambda prefix: (len(prefix), prefix)) or [()]:
        yield {
            ".".join(own[len(prefix) :]): stored[key]
            for key, own in parts.items()
            if tuple(own[: len(prefix)]) == prefix
        }


def read_safetensors(path: Path) -> dict[str, np.ndarray]:
    """The floating-point tensors of a safetensors file."""
    try:
        stored = safetensors.deserialize(path.read_bytes())
    except safetensors.SafetensorError as error:
        raise InputError(
            f"{path}: this is no safetensors file, or an incomplete one ({error})."
        ) from error
    return {
        name: np.frombuffer(tensor["data"], _DTYPES[tensor["dtype"]]).reshape(tensor["shape"])
        for name, tensor in sorted(stored)
        if tensor["dtype"] in _DTYPES
    }


def _locate(weights: str) -> Path:
    path = Path(weights).expanduser()
    if path.is_dir():
        path /= "model.safetensors"
    if path.is_file():
        return path
    if path.suffix.lower() in (*_TORCH_ENDINGS, ".safetensors") or not _HUB_NAME.fullmatch(weights):
        raise InputError(
            f"{path}: no such file. Give a .safetensors or .pth file, or a Hugging Face name "
            "such as timm/resnet18.a1_in1k."
        )
    import huggingface_hub

    try:
        return Path(huggingface_hub.hf_hub_download(weights, "model.safetensors"))
    except Exception as error:  # the hub's own errors, and those of whichever HTTP client it uses
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{weights}: there is no such file, and the Hugging Face hub gave no model.safetensors "
            f"of that name. Check the name and the connection. ({cause})"
        ) from error


def _read_torch(path: Path) -> dict[str, np.ndarray]:
    try:
        import torch
    except ImportError as error:
        raise InputError(
            f"{path}: reading this format needs PyTorch. Install it with `pip install torch`, or "
            "give the weights as a .safetensors file."
        ) from error
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path}: this file is damaged or holds more than tensors, and nothing else is ever "
            "loaded. Write it with torch.save(model.state_dict(), FILE)."
        ) from error
    if not isinstance(stored, dict):
        raise InputError(f"{path}: expected a state dict, but found a {type(stored).__name__}.")
    for key in ("state_dict", "model_state_dict", "model"):
        if isinstance(stored.get(key), dict):
            stored = stored[key]
    return {
        str(name): tensor.detach().float().numpy()
        for name, tensor in stored.items()
        if isinstance(tensor, torch.Tensor)
    }
