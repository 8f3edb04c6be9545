"""Exports in ONNX Runtime, OpenVINO, OpenCV and JavaScript."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import onnx
import pytest
from PIL import Image

from fredi_jax import InputError, runtime, training
from support.exit_rule import classify
from support.pages import run_node
from support.pictures import assorted, margins_of, separating_pairs
from support.runtimes import RUNTIMES, margins_in, openvino_core

TOLERANCE = 1e-3
PICTURES = assorted()
IN_JAVASCRIPT = """
const ort = require(process.argv[1]), fs = require("fs");
(async () => {
  const {shape, pixels, pairs} = JSON.parse(fs.readFileSync(0));
  const gate = await ort.InferenceSession.create(fs.readFileSync(process.argv[2]));
  const number = x => new ort.Tensor("float32", [x ?? NaN], []), results = [];
  for (const [low, high] of pairs) {
    const image = new ort.Tensor("uint8", Uint8Array.from(pixels), shape);
    const found = await gate.run({image, margin_low: number(low), margin_high: number(high)});
    results.push([Boolean(found.critical.data[0]), Number(found.exit.data[0])]);
  }
  console.log(JSON.stringify(results));
})();
"""


@pytest.fixture(scope="module")
def folder(sized_run, tmp_path_factory):
    return runtime.export(sized_run, tmp_path_factory.mktemp("gate"), stages=True)


@pytest.fixture(scope="module")
def file(sized_run, tmp_path_factory):
    out = tmp_path_factory.mktemp("gate") / "gate.onnx"
    return runtime.export(sized_run, out, thresholds=(-99, -99), margins=True)


def test_the_folder_has_the_stated_interface_and_only_static_graphs(folder):
    gate = json.loads((folder.path / "gate.json").read_text())
    assert [gate["margin_low"], gate["margin_high"]] == pytest.approx(np.log([1 / 9, 9]))
    assert [(x["size"], x["reads"]) for x in gate["stages"]] == [
        (8, "picture"),
        (14, "picture"),
        (14, "features"),
    ]
    for stage in gate["stages"]:
        model = onnx.load(folder.path / stage["file"])
        onnx.checker.check_model(model, full_check=True)
        ends = [*model.graph.input, *model.graph.output]
        assert [x.name for x in ends] == ["x", "margin", "features"]
        assert all(axis.dim_value for x in ends for axis in x.type.tensor_type.shape.dim)
        assert not {"If", "Shape", "Cast"} & {node.op_type for node in model.graph.node}


@pytest.mark.parametrize("name", RUNTIMES)
def test_the_stages_give_the_runs_margins(sized_run, folder, name):
    found = margins_in(name, folder, PICTURES)
    np.testing.assert_allclose(found, margins_of(sized_run, PICTURES), atol=TOLERANCE)


def test_the_folder_screens_like_its_run_and_takes_other_thresholds(sized_run, folder, tmp_path):
    margins = margins_of(sized_run, PICTURES)
    for pair in [*separating_pairs(margins)[2:5], (-np.inf, np.inf)]:
        again = runtime.export(folder, tmp_path, thresholds=pair, margins=True)
        json.loads((tmp_path / "gate.json").read_text(), parse_constant=pytest.fail)
        ours = runtime.screen(tmp_path, PICTURES)
        theirs = runtime.screen(sized_run, PICTURES, *pair, margins=True)
        assert again.thresholds == pair
        assert (ours.exit.tolist(), list(ours.features)) == (
            theirs.exit.tolist(),
            [*theirs.features],
        )
        for image, values in theirs.features.items():
            np.testing.assert_allclose(ours.features[image], values, atol=1, strict=True)


def test_an_edited_index_counts_and_a_damaged_one_is_named(folder, tmp_path):
    index = shutil.copytree(folder, tmp_path / "gate") / "gate.json"
    gate = json.loads(index.read_text())
    index.write_text(json.dumps(gate | {"margin_low": -7, "margin_high": 8}))
    assert runtime.Exported.load(index).thresholds == (-7, 8)
    with pytest.raises(InputError, match="Give its folder"):
        runtime.Exported.load(index.with_name("exit1.onnx"))
    outside = [gate["stages"][0] | {"file": "../exit1.onnx"}, *gate["stages"][1:]]
    for fault in [{"margin_low": 9}, {"stages": gate["stages"][1:]}, {"stages": outside}]:
        index.write_text(json.dumps(gate | fault))
        with pytest.raises(InputError, match=r"gate\.json: damaged"):
            runtime.Exported.load(index.parent)


def test_the_single_file_fails_aloud_where_it_cannot_run(file):
    cv2 = pytest.importorskip("cv2")
    with pytest.raises(cv2.error):
        net = cv2.dnn.readNetFromONNX(str(file.path))
        net.setInput(PICTURES[0], "image")
        net.forward()
    with pytest.raises(RuntimeError):
        openvino_core().compile_model(str(file.path), "CPU")


def test_loading_prints_nothing_and_telemetry_is_off_before_the_import(file):
    program = """
import os, sys
class Watch:
    def find_spec(name, *_):
        assert name != "onnxruntime" or os.environ.get("ORT_DISABLE_TELEMETRY") == "1"
sys.meta_path.insert(0, Watch)
from fredi_jax import runtime
runtime.Exported.load(sys.argv[1])
sys.modules["onnxruntime"].InferenceSession(sys.argv[1])
"""
    environment = {key: x for key, x in os.environ.items() if key != "ORT_DISABLE_TELEMETRY"}
    command = [sys.executable, "-c", program, file.path]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    "package", ["onnxruntime-node", pytest.param("onnxruntime-web", marks=pytest.mark.slow)]
)
def test_thresholds_for_one_call_take_effect_in_javascript(sized_run, file, package):
    [trace], picture = margins_of(sized_run, PICTURES[2:3]), PICTURES[2]
    pairs = [(99, 99), (-99, 99), (-99, trace.max() - 0.01), (None, None), (None, 99)]
    given = {"shape": picture.shape, "pixels": picture.ravel().tolist(), "pairs": pairs}
    printed = run_node(IN_JAVASCRIPT, package, file.path, package=package, given=json.dumps(given))
    expected = [classify(trace, low or -99, high or -99) for low, high in pairs]
    assert list(map(tuple, json.loads(printed))) == expected and len(set(expected)) > 2


@pytest.mark.slow
def test_real_photographs_in_every_runtime(corpus, tmp_path):
    with zipfile.ZipFile(corpus / "cats_dogs.zip") as archive:
        archive.extractall(tmp_path / "data", archive.namelist()[::50])
    data, weights = tmp_path / "data", corpus / "mobilenet_v2_imagenet.safetensors"
    options = {"heads_only": True, "weights": weights, "exits": "64:7,64:14,96:18"}
    run = training.train(data, tmp_path / "run", **options)
    pictures = [np.asarray(Image.open(x)) for x in sorted(data.glob("test_set/*/*.jpg"))]
    margins = margins_of(run, pictures)
    exact = runtime.export(run, tmp_path / "float", stages=True)
    coarse = runtime.export(run, tmp_path / "int8", stages=True, int8=data)
    for name in RUNTIMES:
        found = margins_in(name, exact, pictures)
        np.testing.assert_allclose(found, margins, atol=TOLERANCE, err_msg=name)
        for pair in separating_pairs(margins):
            assert [classify(x, *pair) for x in found] == [classify(x, *pair) for x in margins]
        errors = np.sqrt(np.mean((margins_in(name, coarse, pictures) - margins) ** 2, axis=0))
        assert (errors > TOLERANCE).all() and (errors < 0.25 * margins.std(0)).all(), name
