"""A three-exit backbone that compiles in a moment, and a corpus that it can learn.

`python -m support.tiny ARGUMENTS` is `fredi ARGUMENTS` with this backbone registered.
"""

import contextlib
import itertools
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import safetensors.numpy
from jax.nn import relu
from PIL import Image

from fredi_jax import training
from fredi_jax.cli import main
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Architecture
from fredi_jax.models._layers import Chain, ConvNorm
from fredi_jax.models._registry import ARCHITECTURES, build

OPTIONS = {"model": "tiny", "size": 8, "batch_size": 8, "epochs": 3, "learning_rate": 0.02}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]


def tiny():
    layers = [
        ConvNorm(("conv1", "bn1"), 3, 4, side=3, stride=2, activation=relu),
        ConvNorm(("conv2", "bn2"), 4, 4, side=3, depthwise=True),
        ConvNorm(("conv3", "bn3"), 4, 6, activation=relu),
    ]
    return Architecture([Chain(layer) for layer in layers], [4, 4, 6], "fc")


@contextlib.contextmanager
def registered():
    with mock.patch.dict(ARCHITECTURES, tiny=tiny):
        yield


def picture(kind, number):
    """Noise with more of one colour, which the class decides."""
    pixels = np.random.default_rng([number, *kind.encode()]).integers(0, 140, (12, 16, 3))
    pixels[..., sum(kind.encode()) % 3] += 100
    return Image.fromarray(pixels.astype(np.uint8))


def write_classes(folder, count, classes=("cats", "dogs"), first=0):
    for kind in classes:
        (folder / kind).mkdir(parents=True, exist_ok=True)
        for number in range(first, first + count):
            picture(kind, number).save(folder / kind / f"{number:03}.png")
    return folder


def write_corpus(folder, classes=("cats", "dogs")):
    """Of each class, 21 images in train/ (2 of them are held out) and 5 in test/."""
    write_classes(folder / "train", 21, classes)
    write_classes(folder / "test", 5, classes, first=100)
    return folder


def frames(site, clip, count=16, side=24):
    """A camera's frames of its own scenery. From the middle on, a bright spot wanders in them."""
    scenery = np.random.default_rng(site).integers(0, 150, (side // 4, side // 4, 3))
    scenery = scenery.repeat(4, 0).repeat(4, 1)
    random = np.random.default_rng([site, clip])
    for number in range(count):
        pixels = scenery + random.integers(0, 4, scenery.shape)
        if critical := number >= count // 2:
            top, left = random.integers(2, side - 6, 2)
            pixels[top : top + 4, left : left + 4] += 40
        yield pixels.astype(np.uint8), critical


def write_sequences(folder, sites=range(5), clips=2, count=16):
    """Frames siteS/clipC/NN.png, and the path of labels.csv: file, label, site, sequence, time."""
    rows = ["file,label,site,sequence,time"]
    for site, clip in itertools.product(sites, range(clips)):
        (folder / f"site{site}/clip{clip}").mkdir(parents=True)
        for number, (pixels, critical) in enumerate(frames(site, clip, count)):
            name = f"site{site}/clip{clip}/{number:02}.png"
            Image.fromarray(pixels).save(folder / name)
            label = "critical" if critical else "normal"
            rows.append(f"{name},{label},site{site},site{site}/clip{clip},{60 * number}")
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    return folder / "labels.csv"


def change_run(folder, **options):
    """A run in the change view with peak heads at 12 and 24 px, in `folder`/run.

    It learns from `write_sequences(folder / "frames")`. Call it while `registered`.
    """
    labels = write_sequences(folder / "frames")
    recipe = {"model": "tiny", "heads_only": True, "view": "change", "pooling": "peak"}
    recipe |= {"weights": write_weights(folder / "tiny.safetensors"), "exits": "12:1,24:1,24:3"}
    return training.train(folder / "frames", folder / "run", labels=labels, **recipe | options)


def write_weights(path, model="tiny", seed=7):
    safetensors.numpy.save_file(tensors.state_dict(build(model, seed=seed)), path)
    return path


def weights_of(run_folder):
    return safetensors.numpy.load_file(Path(run_folder) / "model.safetensors")


def start(*arguments, devices=1, module="support.tiny", **environment):
    """Run the command line in a new process that has `devices` simulated devices."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment |= {
        "PYTHONPATH": os.pathsep.join(paths),
        "JAX_PLATFORMS": "cpu",
        "JAX_NUM_CPU_DEVICES": str(devices),
    }
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


if __name__ == "__main__":
    with registered():
        main()
