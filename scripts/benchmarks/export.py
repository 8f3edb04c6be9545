"""Exports against the plain network at 224 px in the same runtime, on one thread.

MobileNetV2 has the exits that --sizes 96,160,224 chooses for cats and dogs, with heads from 400 of
the training images. Of every third test image, one half gives thresholds that save 0.7, and the
exports are timed and scored on the other. All start from a decoded picture. The plain network has
the same layers and the same quantisation, and Pillow resizes for it as for the stages.
"""

import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import harness
import numpy as np
from PIL import Image

import fredi_jax as fj
from fredi_jax import runtime, training
from fredi_jax._images.decoding import resize
from fredi_jax._images.sources import open_splits
from fredi_jax.models._exits import Exit
from fredi_jax.models._layers import Head
from fredi_jax.runtime.device.onnx.description import INDEX, Index, StageFile
from fredi_jax.runtime.device.onnx.int8 import quantised
from fredi_jax.runtime.device.onnx.network import as_planes, exit_nodes
from fredi_jax.runtime.device.onnx.nodes import Node, op
from fredi_jax.runtime.device.onnx.runners import StageFiles
from fredi_jax.runtime.device.onnx.sessions import open_session
from fredi_jax.runtime.device.onnx.staged import in_stages
from fredi_jax.runtime.device.stages import Part

SAVING = 0.7
IN_A_ROW = 25  # images for each turn, so that a model meets the cache as it would on a device
CAMERA = (640, 480)
EXITS = "96:14,160:16,160:18,224:18"

Work = Callable[[Any], Any]


class OpenVino:
    """A stage in OpenVINO, called as in ONNX Runtime."""

    def __init__(self, file: Path) -> None:
        sys.modules["openvino_telemetry"] = None  # type: ignore[assignment]  # so it sends nothing
        import openvino

        options = {"INFERENCE_NUM_THREADS": 1, "INFERENCE_PRECISION_HINT": "f32"}
        self._model = openvino.Core().compile_model(file, "CPU", options)

    def run(self, _: None, inputs: dict[str, np.ndarray]) -> Any:
        return self._model(inputs).to_tuple()


class OpenCv:
    """The same in OpenCV."""

    def __init__(self, file: Path) -> None:
        import cv2

        cv2.setNumThreads(1)
        self._net = cv2.dnn.readNetFromONNX(str(file))

    def run(self, _: None, inputs: dict[str, np.ndarray]) -> Any:
        self._net.setInput(inputs["x"], "x")
        return self._net.forward(["margin", "features"])


RUNTIMES: dict[str, tuple[str, Callable[[Path], Any]]] = {
    "ONNX Runtime": ("onnxruntime", lambda file: open_session(file.read_bytes())),
    "OpenVINO": ("openvino", OpenVino),
    "OpenCV": ("cv2", OpenCv),
}


def write_plain(run: training.Run, file: Path, calibration: list[Image.Image]) -> None:
    """All stages and one head, with no exit rule; in int8 if there are pictures to calibrate it."""
    size, image, model = run.recipe.size, Node("Input"), run.model
    planes = {size: as_planes(op("Reshape", image, [1, size, size, 3]))}
    whole = Part(0, list(model.stages), Head(model.channels[-1]))
    exits = exit_nodes([whole], [size], planes, planar=True)
    if calibration:
        exits = quantised(image, exits, [resize(picture, size) for picture in calibration])
    [plain] = in_stages([Exit(size, len(model.stages))], planes, exits).models.values()
    file.write_bytes(plain.SerializeToString())


def plain_network(file: Path, size: int, opened: Callable[[Path], Any]) -> Work:
    stage = StageFile(file=file.name, size=size, reads="picture")
    runner = StageFiles({file.name: opened(file)}, [stage], None)
    return lambda picture: runner.run(picture, (np.inf, np.inf))[0]


def stages(folder: Path, opened: Callable[[Path], Any]) -> Work:
    index = Index.model_validate_json((folder / INDEX).read_bytes())
    runner = StageFiles({x: opened(folder / x) for x in index.files()}, index.stages, None)
    return lambda picture: runner.run(picture, (index.margin_low, index.margin_high))[0]


def single_file(file: Path) -> Work:
    gate = runtime.Exported.load(file)
    return lambda picture: gate._runner.run(picture, gate.thresholds)[0]


def timed(works: dict[str, Work], pictures: list[Any]) -> dict[str, np.ndarray]:
    """Each work's milliseconds for each picture."""
    turns = [
        [harness.in_turns([work], pictures[start : start + IN_A_ROW])[0] for work in works.values()]
        for start in range(0, len(pictures), IN_A_ROW)
    ]
    return dict(zip(works, 1e3 * np.concatenate(turns, axis=1), strict=True))


def write_exports(corpus: Path, weights: Path, folder: Path) -> Path:
    """Train on a part of the corpus, which is returned, and write every model into `folder`."""
    with zipfile.ZipFile(corpus) as archive:
        names, data = sorted(archive.namelist()), folder / "data"
        archive.extractall(
            data, [x for n, x in enumerate(names) if n % (3 if "test" in x else 20) == 0]
        )
    run = training.train(data, folder / "run", heads_only=True, weights=weights, exits=EXITS)
    train = open_splits(data)["train"]
    calibration = list(map(train.picture, range(0, len(train), len(train) // 16)))
    traces = runtime.extract_traces(run, data)
    point = fj.frontier(traces.take(slice(0, None, 2)), min_saving=SAVING).at(budget=0.5)
    pair: dict[str, Any] = {"thresholds": (point.margin_low, point.margin_high), "margins": True}
    for kind, int8 in {"float": None, "int8": data}.items():
        write_plain(run, folder / f"plain-{kind}.onnx", calibration if int8 else [])
        runtime.export(run, folder / f"{kind}.onnx", int8=int8, **pair)
        runtime.export(run, folder / kind, int8=int8, stages=True, **pair)
    return data


def compare(name: str, data: Path, folder: Path, count: int) -> list[harness.Row]:
    """The rows of one runtime, on `count` test images that did not choose the thresholds."""
    gate, test = runtime.Exported.load(folder / "float"), open_splits(data)["test"]
    test = test.take(np.random.default_rng(0).permutation(range(1, len(test), 2))[:count])
    pictures, labels = list(map(test.picture, range(len(test)))), test.labels(["dogs"])
    opened, size = RUNTIMES[name][1], gate._record.recipe.size
    forms: dict[str, Callable[[str], Work]] = {
        "plain": lambda kind: plain_network(folder / f"plain-{kind}.onnx", size, opened),
        "stages": lambda kind: stages(folder / kind, opened),
    }
    if name == "ONNX Runtime":
        forms["one file"] = lambda kind: single_file(folder / f"{kind}.onnx")
    works, first, verdicts = dict[str, Any](), {}, dict[str, list[Any]]()
    for case in (f"{form}, {kind}" for form in forms for kind in ("float", "int8")):
        start, (form, kind) = time.perf_counter(), case.split(", ")
        (work := forms[form](kind))(pictures[0])
        first[case], verdicts[case] = time.perf_counter() - start, []
        works[case] = lambda x, work=work, kept=verdicts[case]: kept.append(work(x))
    larger = timed(works, [x.resize(CAMERA, Image.Resampling.BICUBIC) for x in pictures[:100]])
    times, rows = timed(works, pictures), []
    for case, ms in times.items():
        exits, _, offloads = zip(*verdicts[case][-len(pictures) :], strict=True)
        right = np.array([x is not None for x in offloads]) == labels
        saving = float(1 - gate.macs[list(exits)].mean() / gate.full_macs)
        rows.append(
            {
                "case": f"{name}: {case}",
                "mean, ms": ms.mean(),
                "99th percentile": np.quantile(ms, 0.99),
                "times as fast": times["plain, float"].mean() / ms.mean(),
                "on 640×480": larger["plain, float"].mean() / larger[case].mean(),
                "loading and first call, ms": 1e3 * first[case],
                "accuracy": None if "plain" in case else float(right.mean()),
                "saving": 0 if "plain" in case else saving,
            }
        )
    return rows


def measure(quick: bool) -> list[harness.Row]:
    data, weights = harness.data_file("cats_dogs.zip"), harness.data_file(harness.WEIGHTS)
    if not (data and weights):
        return [{"case": "export", "not run": "needs the corpus and weights in FREDI_DATA"}]
    with tempfile.TemporaryDirectory() as scratch:
        data = write_exports(data, weights, Path(scratch))
        rows = []
        for name, (module, _) in RUNTIMES.items():
            if find_spec(module):
                rows += compare(name, data, Path(scratch), 100 if quick else 300)
            else:
                rows.append({"case": name, "not run": f"needs {module}"})
        return rows


if __name__ == "__main__":
    harness.main(measure)
