"""Tiny drawn files under the names that the manual's pages give the reader's own."""

import shutil
from pathlib import Path

import numpy as np
import scipy.io
from jax.nn import relu

from fredi_jax import training
from fredi_jax.models._backbone import Architecture
from fredi_jax.models._layers import Chain, ConvNorm
from support import tiny, videos

WEIGHTS = {
    "mobilenet_v2_imagenet.safetensors": "mobilenet_v2",
    "timm/resnet18.a1_in1k": "resnet18",  # a file of this name goes before the hub
}


def backbone():
    """Stands in for every built-in network. Its wide strides keep pictures of 224 px cheap."""
    layers = [
        ConvNorm(("conv1", "bn1"), 3, 4, side=3, stride=8, activation=relu),
        ConvNorm(("conv2", "bn2"), 4, 4, side=3, stride=4, activation=relu),
    ]
    return Architecture([Chain(layer) for layer in layers], [4, 4], "fc")


def _weights():
    Path("timm").mkdir()
    for name, model in WEIGHTS.items():
        tiny.write_weights(name, model)


def readme():
    _weights()
    tiny.write_classes(Path("photos/train"), 21)
    tiny.write_classes(Path("photos/test"), 30, first=100)
    labels = tiny.write_sequences(Path("frames"), clips=1)
    labels.write_text(labels.read_text().replace("critical", "smoke"))
    shutil.make_archive("smoke", "zip", "frames")
    videos.write(Path("clip.mp4"), [pixels for pixels, _ in tiny.frames(9, 0)])


def smoke_photos():
    _weights()
    tiny.write_corpus(Path("photos"), ("clear", "smoke"))


def smoke_run():
    smoke_photos()
    training.train("photos", "runs/smoke", critical="smoke", **tiny.OPTIONS | {"model": "resnet18"})


def cats_and_dogs():
    _weights()
    shutil.make_archive("cats_dogs", "zip", tiny.write_corpus(Path("pets")))


def solar_cells():
    _weights()
    folder, rows = Path("elpv_dataset/data"), []
    (folder / "images").mkdir(parents=True)
    for number in range(40):
        name, broken = f"images/cell{number:04}.png", number % 2
        tiny.picture("ab"[broken], number).save(folder / name)
        rows.append(f"{name}  {broken:.1f}  {('mono', 'poly')[number % 3 == 0]}\n")
    (folder / "labels.csv").write_text("".join(rows))


def melbourne():
    places = np.random.default_rng(0).normal((-37.815, 144.965), 5e-4, (12, 2))
    rows = [f"{latitude},{longitude}" for latitude, longitude in places]
    sites = [f"{number},{row},Site {number},VIC,3000" for number, row in enumerate(rows[:3])]
    header = "SITE_ID,LATITUDE,LONGITUDE,NAME,STATE,POSTCODE"
    Path("sites.csv").write_text("\n".join([header, *sites]))
    Path("cameras.csv").write_text("\n".join(["Latitude,Longitude", *rows[3:]]))


def matlab_file():
    scipy.io.savemat("scores.mat", {"scores": [[0.1], [0.9]], "labels": [0, 1]})


WRITERS = {
    "README": readme,
    "exits": cats_and_dogs,
    "labels": solar_cells,
    "places": melbourne,
    "reproduce": cats_and_dogs,
    "runtime": smoke_run,
    "simulation": smoke_run,
    "traces": matlab_file,
    "training": smoke_photos,
}
