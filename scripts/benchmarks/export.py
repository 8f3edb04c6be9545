"""Exported files against the plain network at 224 px, in ONNX Runtime on one thread.

MobileNetV2's exits are chosen among 96, 160 and 224 px. Each file gets the thresholds that its own
traces of half the test images give for a saving of 0.7, and is timed and scored on the other half.
All start from a decoded picture. The plain network has the same layers and the same quantisation,
and gets its picture from Pillow, which resizes faster than a file can. FREDI_RUN names a trained
run, or else one is trained first.
"""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import harness
import numpy as np
from PIL import Image

import fredi_jax as fj
from fredi_jax import runtime, training
from fredi_jax._images.decoding import resize
from fredi_jax._images.sources import open_splits
from fredi_jax.models._layers import Head
from fredi_jax.runtime.device.onnx.assemble import without_rule
from fredi_jax.runtime.device.onnx.int8 import quantised
from fredi_jax.runtime.device.onnx.network import exit_nodes
from fredi_jax.runtime.device.onnx.nodes import Node, op
from fredi_jax.runtime.device.onnx.runners import as_float32
from fredi_jax.runtime.device.onnx.sessions import open_session
from fredi_jax.runtime.device.stages import Part

SAVING = 0.7
IN_A_ROW = 25  # images for each turn, so that a model meets the cache as it would on a device
CAMERA = (640, 480)

Work = Callable[[Image.Image], object]


def plain_network(run: training.Run, calibration: list[Image.Image]) -> Work:
    """All stages and one head, with no exit rule; in int8 if there are pictures to calibrate it."""
    size, image, model = run.recipe.size, Node("Input"), run.model
    pixels = {size: op("Reshape", image, [1, size, size, 3])}
    exits = exit_nodes([Part(0, list(model.stages), Head(model.channels[-1]))], [size], pixels)
    if calibration:
        exits = quantised(image, exits, [resize(picture, size) for picture in calibration])
    session = open_session(without_rule(image, [exits[0].margin]))
    return lambda picture: session.run(None, {"image": resize(picture, size)})


def gate(
    exported: runtime.Exported, traces: fj.Traces, known: np.ndarray, held: np.ndarray
) -> tuple[Work, harness.Row]:
    """The file at the thresholds that the `known` events give, and its figures on the `held`."""
    point = fj.frontier(traces.take(known), min_saving=SAVING).at(budget=0.5)
    assert point.margin_low is not None and point.margin_high is not None
    critical, exits = fj.decide(
        traces.take(held), point.margin_low, point.margin_high, margins=True
    )
    thresholds = as_float32(point.margin_low, point.margin_high)
    start = time.perf_counter()
    session = open_session(exported.path.read_bytes())
    session.run(None, {"image": np.zeros((200, 200, 3), np.uint8), **thresholds})
    figures = {
        "loading and first call, ms": 1e3 * (time.perf_counter() - start),
        "MB": exported.path.stat().st_size / 1e6,
        "saving": float(1 - exported.macs[exits].mean() / exported.full_macs),
        "accuracy": float((critical == traces.labels[held]).mean()),
    }
    return lambda picture: session.run(None, {"image": np.asarray(picture), **thresholds}), figures


def timed(works: dict[str, Work], pictures: list[Image.Image]) -> dict[str, np.ndarray]:
    """Each work's milliseconds for each picture."""
    turns = [
        [harness.in_turns([work], pictures[start : start + IN_A_ROW])[0] for work in works.values()]
        for start in range(0, len(pictures), IN_A_ROW)
    ]
    return dict(zip(works, 1e3 * np.concatenate(turns, axis=1), strict=True))


def compare(run: training.Run, data: Path, folder: Path, quick: bool) -> list[harness.Row]:
    splits = open_splits(data)
    calibration = list(map(splits["train"].picture, range(0, len(splits["train"]), 500)))
    known, held = np.split(np.random.default_rng(0).permutation(len(splits["test"])), 2)
    held = held[: 200 if quick else None]
    works = {"plain, float": plain_network(run, []), "plain, int8": plain_network(run, calibration)}
    figures = {}
    for name, int8 in {"exits, float": None, "exits, int8": data}.items():
        exported = runtime.export(run, folder / "gate.onnx", int8=int8)
        traces = runtime.extract_traces(exported, data)
        works[name], figures[name] = gate(exported, traces, known, held)
    pictures = list(map(splits["test"].picture, held))
    larger = [picture.resize(CAMERA, Image.Resampling.BICUBIC) for picture in pictures[:200]]
    works["Pillow's resizing alone"] = lambda picture: resize(picture, run.recipe.size)
    timed(works, pictures[:IN_A_ROW])
    return [
        {
            "case": f"{name}; {len(some)} pictures of {some[0].width}×{some[0].height}",
            "mean, ms": ms.mean(),
            "median": np.median(ms),
            "99th percentile": np.quantile(ms, 0.99),
            "times as fast": times["plain, float"].mean() / ms.mean(),
            **{
                key: figures.get(name, {}).get(key)
                for key in figures["exits, float"]
                if some is pictures
            },
        }
        for some in (pictures, larger)
        for times in [timed(works, some)]
        for name, ms in times.items()
    ]


def measure(quick: bool) -> list[harness.Row]:
    data, weights = harness.data_file("cats_dogs.zip"), harness.data_file(harness.WEIGHTS)
    if not (data and weights):
        return [{"case": "export", "not run": "needs the corpus and weights in FREDI_DATA"}]
    with tempfile.TemporaryDirectory() as scratch:
        if folder := os.environ.get("FREDI_RUN"):
            run = training.Run.load(folder)
        else:
            options: dict[str, Any] = {
                "heads_only": True,
                "weights": weights,
                "sizes": (96, 160, 224),
            }
            run = training.train(data, Path(scratch, "run"), **options)
        return compare(run, data, Path(scratch), quick)


if __name__ == "__main__":
    harness.main(measure)
