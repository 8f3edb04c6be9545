"""Pretrained weights from a file or the Hugging Face hub, loaded strictly."""

import hashlib
import os
import re
from pathlib import Path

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
_DTYPES = {"F64": np.float64, "F32": np.float32, "F16": np.float16, "BF16": ml_dtypes.bfloat16}
_COUNTER = "num_batches_tracked"


def load_pretrained(model: Backbone, name: str, weights: PathLike) -> str:
    """Fill the stages of a `name` model, and return the SHA-256 of the file.

    The tensors have torchvision's or timm's names. The file's classifier or heads are passed
    over; any other tensor that is missing, unused or of another shape is an error.
    """
    path = _locate(os.fspath(weights))
    read = _read_torch if path.suffix.lower() in _TORCH_ENDINGS else read_safetensors
    architecture = ARCHITECTURES[name]()
    found = {key.removeprefix("module."): tensor for key, tensor in read(path).items()}
    for key in list(found):
        if key.split(".")[0] in (architecture.classifier, tensors.HEADS) or key.endswith(_COUNTER):
            del found[key]
    targets = tensors.variables(model, heads=False)
    as_timm = {
        f"{architecture.timm_names.get(layer, layer)}.{part}": targets[f"{layer}.{part}"]
        for layer, _, part in (key.rpartition(".") for key in targets)
    }
    tensors.assign(
        max(targets, as_timm, key=lambda names: len(names.keys() & found.keys())),
        found,
        f"{weights}: these are not {name} weights. Tensors: {{faults}}. "
        "Choose the model they were made for with --model.",
    )
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
