"""A folder of stages in each runtime that the manual names, with the loop of a device."""

import functools
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


def _onnx_runtime(file):
    session = pytest.importorskip("onnxruntime").InferenceSession(file)
    return lambda outputs, **inputs: session.run(outputs, inputs)


@functools.cache
def openvino_core():
    """One core for the whole process, imported so that it reports nothing to Intel.

    Each core replaces the stack that signals run on. Cores that end out of order leave a freed one
    in place, and a later test's Ctrl-C would crash the process.
    """
    os.environ["OPENVINO_TELEMETRY_OPTOUT"] = "1"
    sys.modules["openvino_telemetry"] = None
    return pytest.importorskip("openvino").Core()


def _openvino(file):
    model = openvino_core().compile_model(file, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})
    return lambda outputs, **inputs: list(map(model(inputs).__getitem__, outputs))


def _opencv(file):
    net = pytest.importorskip("cv2").dnn.readNetFromONNX(file)

    def run(outputs, **inputs):
        for name, value in inputs.items():
            net.setInput(value, name)
        return net.forward(outputs)

    return run


RUNTIMES = {"ONNX Runtime": _onnx_runtime, "OpenVINO": _openvino, "OpenCV": _opencv}


def _planes(picture, size):
    small = np.asarray(picture.resize((size, size), Image.Resampling.BILINEAR), np.float32)
    return small.transpose(2, 0, 1)[None].copy()


def margins_in(runtime, folder, pictures):
    """[picture, exit], from gate.json alone. In the change view, the pictures are one sequence."""
    gate, margins = json.loads(Path(folder, "gate.json").read_text()), []
    change = gate.get("change")
    files = [one["file"] for one in (*gate["stages"], change) if one]
    run = {file: RUNTIMES[runtime](str(Path(folder, file))) for file in files}
    background = change and np.zeros(change["background_shape"], np.float32)
    for picture in map(Image.fromarray, pictures):
        if change:
            inputs = {"x": _planes(picture, change["size"]), "background": background}
            x, background = run[change["file"]](["change", "next_background"], **inputs)
            picture = Image.fromarray(x[0].transpose(1, 2, 0).astype(np.uint8))
        for stage in gate["stages"]:
            x = _planes(picture, stage["size"]) if stage["reads"] == "picture" else x
            margin, x = run[stage["file"]](["margin", "features"], x=x)
            margins.append(margin.item())
    return np.reshape(margins, (len(pictures), -1))
