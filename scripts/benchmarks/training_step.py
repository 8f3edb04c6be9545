"""One training step of all exits, beside PyTorch and beside XLA's grouped convolution.

Each does the same work: normalise a batch of bytes, forward, cross-entropy at every exit,
backward and AdamW. PyTorch gets the faster of its two memory layouts. All run in one process, with
the allocator setting of `fredi train`.
"""

import importlib.util
from collections.abc import Callable
from typing import Any
from unittest import mock

import harness
import jax
import numpy as np

from fredi_jax._base.memory import keep_freed_memory
from fredi_jax.models import _operations as operations
from fredi_jax.models._registry import build
from fredi_jax.training import Recipe
from fredi_jax.training._fitting import mesh
from fredi_jax.training._fitting.step import Learner

Step = Callable[[int], object]  # of the step's number

# torchvision's constructor, its modules in order, and the positions that an exit follows.
_TORCHVISION: dict[str, Any] = {
    "mobilenet_v2": ("mobilenet_v2", lambda net: [*net.features], range(1, 19)),
    "shufflenet_v2": (
        "shufflenet_v2_x1_0",
        lambda net: [net.conv1, net.maxpool, *net.stage2, *net.stage3, *net.stage4, net.conv5],
        [*range(3, 18, 2), 18],
    ),
}


def our_step(name: str, pixels: np.ndarray, labels: np.ndarray) -> Step:
    learner = Learner(build(name), Recipe(model=name), steps=1000)
    state, real = mesh.replicate(learner.start()), np.ones(len(labels), bool)

    def step(_: int) -> None:
        nonlocal state
        state = jax.block_until_ready(learner.step(state, pixels, labels, real))[0]

    return step


def grouped_step(name: str, pixels: np.ndarray, labels: np.ndarray) -> Step:
    """Our step, with only the depthwise layers left to XLA's primitive."""
    ours = operations.convolve

    def convolve(x: jax.Array, kernel: jax.Array, stride: int) -> jax.Array:
        return (operations.xla_convolve if kernel.shape[2] == 1 else ours)(x, kernel, stride)

    return mock.patch.object(operations, "convolve", convolve)(our_step(name, pixels, labels))


def torch_step(name: str, pixels: np.ndarray, labels: np.ndarray, layout: str) -> Step:
    import torch
    import torchvision

    device = "cuda" if jax.default_backend() == "gpu" else "cpu"
    constructor, modules, exits = _TORCHVISION[name]
    layers = torch.nn.ModuleList(modules(getattr(torchvision.models, constructor)()))
    heads = torch.nn.ModuleList(torch.nn.Linear(width, 2) for width in build(name).channels)
    layers.to(device, memory_format=getattr(torch, layout))
    heads.to(device)
    optimiser = torch.optim.AdamW([*layers.parameters(), *heads.parameters()], fused=True)
    normalise = torchvision.transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])

    def step(_: int) -> float:
        x = normalise(torch.from_numpy(pixels).to(device).permute(0, 3, 1, 2) / 255)
        x, pooled = x.contiguous(memory_format=getattr(torch, layout)), []
        for position, layer in enumerate(layers):
            x = layer(x)
            if position in exits:
                pooled.append(x.mean((2, 3)))
        logits = torch.cat([head(x) for head, x in zip(heads, pooled, strict=True)])
        targets = torch.from_numpy(labels).to(device).long().repeat(len(heads))
        loss = torch.nn.functional.cross_entropy(logits, targets)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        return loss.item()

    return step


def compare(name: str, size: int, batch: int) -> harness.Row:
    random = np.random.default_rng(0)
    pixels = random.integers(0, 256, (batch, size, size, 3), np.uint8)
    case = name, pixels, random.integers(0, 2, batch, np.int32)
    steps = [our_step(*case), grouped_step(*case)]
    if importlib.util.find_spec("torchvision"):
        steps += [torch_step(*case, layout) for layout in ("contiguous_format", "channels_last")]
    turns = harness.in_turns(steps, range(10))
    first, warm = turns[:, 0], turns[:, 1:]
    ours, grouped, *layouts = (batch / np.median(warm, axis=1)).tolist()
    pytorch = max(layouts, default=None)
    return {
        "case": f"{name}, {size} px, batch {batch}",
        "images/s": ours,
        "PyTorch": pytorch or "not run: needs torchvision",
        "grouped convolution": grouped,
        "speed / PyTorch": pytorch and ours / pytorch,
        "speed / grouped": ours / grouped,
        "first step, with compilation s": first[0],
        "PyTorch's first step s": min(first[2:], default=None),
    }


def measure(quick: bool) -> list[harness.Row]:
    if quick:
        return [compare("shufflenet_v2", 96, 32)]
    return [compare("mobilenet_v2", 64, 64), compare("shufflenet_v2", 96, 64)]


if __name__ == "__main__":
    keep_freed_memory()
    harness.main(measure)
