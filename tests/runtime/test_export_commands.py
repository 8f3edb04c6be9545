"""`fredi export`, and `fredi traces` and `fredi screen` on its file."""

import shutil
import subprocess
import sys

import numpy as np
import onnx
import pytest
from PIL import Image

import fredi_jax as fj
from fredi_jax import runtime, solvers, training
from support import networks, own, tiny


@pytest.fixture(scope="module")
def gate(sized_run, tmp_path_factory):
    return runtime.export(
        sized_run, tmp_path_factory.mktemp("gate") / "g.onnx", thresholds=(0.2, 0.9)
    )


@pytest.fixture(autouse=True)
def _workplace(gate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(gate, "gate.onnx")


@pytest.mark.parametrize("split", ["test", "val"])
def test_the_files_traces_are_the_runs(fredi, sized_run, images, split):
    report = fredi("traces", "gate.onnx", images, "--out", "t.npz", "--split", split, "--json").json
    found, expected = (
        fj.Traces.load("t.npz"),
        training.extract_traces(sized_run, images, split=split),
    )
    np.testing.assert_allclose(found.margins, expected.margins, atol=1e-3)
    for name in ("labels", "names", "classes", "macs", "full_macs"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert report["full_macs"] == sized_run.full_macs < report["macs"][-1]


def test_a_file_runs_without_jax(sized_run, images):
    program = """
import contextlib, sys
from fredi_jax.cli import main
for command in (["traces", "--out", "t.npz"], ["screen", "--out", "s.safetensors"]):
    with contextlib.suppress(SystemExit):
        main([command[0], "gate.onnx", sys.argv[1], *command[1:]])
sys.exit(sorted({"jax", "jaxlib", "flax", "onnx"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program, images], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    screening = runtime.Screening.load("s.safetensors")
    critical, exits = fj.decide(fj.Traces.load("t.npz"), 0.2, 0.9)
    assert (screening.critical == critical).all() and (screening.exit == exits).all()


def test_a_plan_gives_the_thresholds_of_its_ue(fredi, sized_run, images):
    traces = runtime.extract_traces("gate.onnx", images)
    plan = solvers.plan(networks.tiny(traces=traces, events=12))
    plan.save("plan.json")
    arguments = ["export", "gate.onnx", "--out", "gate.onnx", "--plan", "plan.json"]
    report, ue = fredi(*arguments, "--ue", "yard", "--json").json, plan.ue_names.index("yard")
    pair = plan.margin_low[ue], plan.margin_high[ue]
    assert runtime.Exported.load("gate.onnx").thresholds == pair
    assert report["exits"][0] == {"size": 8, "stage": 2}
    assert runtime.screen("gate.onnx", images).critical[traces.labels == 1].mean() == plan.tpr[ue]
    assert "Choose one with --ue" in fredi(*arguments).err
    assert "Did you mean 'yard'" in fredi(*arguments, "--ue", "yart").err


def test_a_users_network_needs_its_builder_until_it_is_exported(fredi, own_run, images):
    builder = ["--model", f"{own.__file__}:own"]
    for arguments in [
        ["export", own_run.path, "--out", "own.onnx"],
        ["traces", own_run.path, images, "--out", "t.npz"],
        ["screen", own_run.path, images, "--thresholds", 0.4, 0.6],
    ]:
        refusal = fredi(*arguments)
        assert refusal.status == 2 and "Pass --model" in refusal.err
        assert fredi(*arguments, *builder).status == 0
    outcome = fredi("screen", "own.onnx", images)
    assert outcome.status == 0 and "these are placeholders" in outcome.err
    runtime.EdgeClassifier(own_run.path, head="classical", model=own.own).save("e.safetensors")
    assert runtime.EdgeClassifier.load("e.safetensors", own_run.path, model=own.own).qubits == 6


def test_deep_pictures_and_a_table_of_labels_are_read_alike_everywhere(fredi, run, tmp_path):
    (tmp_path / "flat").mkdir()
    arrays, rows = [], ["file,class"]
    for number, kind in enumerate(["cats", "deer"] * 12):
        arrays.append(7000 + 3 * np.asarray(tiny.picture(kind, number), np.uint16)[..., 0])
        Image.fromarray(arrays[-1]).save(f"flat/{number:02}.png")
        rows.append(f"{number:02}.png,{kind}")
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    weights = {"model": "tiny", "weights": run.path / "model.safetensors", "heads_only": True}
    deep = training.train(
        "flat", "deep", labels="labels.csv", critical="deer", exits="8:3", **weights
    )
    reading = ["--labels", "labels.csv", "--ignore", "23.*"]
    assert "first maps 7" in fredi("export", "deep", "--out", "deep.onnx").out
    assert fredi("export", "deep", "--out", "i.onnx", "--int8", "flat", *reading).status == 0
    expected = training.extract_traces(deep, "flat", labels="labels.csv").margins[:23, 0]
    assert np.ptp(expected) > 1
    for source in ("deep", "deep.onnx"):
        fredi("traces", source, "flat", "--out", "t.npz", *reading)
        report = fredi("screen", source, "flat", "--thresholds", 0.5, 0.5, *reading, "--json").json
        assert {image["class"] for image in report["images"]} == {"cats", "deer"}
        in_memory = runtime.screen(source, arrays, 0.5, 0.5).margin
        traces = fj.Traces.load("t.npz")
        for margins in (
            traces.margins[:, 0],
            [image["margin"] for image in report["images"]],
            in_memory[[int(name[:2]) for name in traces.names]],
        ):
            np.testing.assert_allclose(margins, expected, atol=1e-3)


@pytest.mark.parametrize("module", ["onnx", "onnxruntime"])
def test_a_missing_extra_is_named(fredi, run, images, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    outcomes = [fredi("export", run.path, "--out", "new.onnx")]
    if module == "onnxruntime":
        outcomes += [
            fredi("screen", "gate.onnx", images),
            fredi("traces", "gate.onnx", images, "--out", "t.npz"),
        ]
    assert all(x.status == 2 and "fredi_jax[onnx]" in x.err for x in outcomes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export RUN --out gate.bin", "End the name"),
        ("export RUN --out g.onnx --thresholds 0.9 0.1", "must not exceed"),
        ("export RUN --out g.onnx --thresholds 0.1 0.9 --plan p.json", "Use only one"),
        ("export RUN --out g.onnx --ue yard", "Give --plan"),
        ("export RUN --out g.onnx --margins", "Give those"),
        ("export RUN --out g.onnx --int8 nowhere", "no such folder"),
        ("export gate.onnx --out g.onnx --int8 IMAGES", "only its thresholds can change"),
        ("export RUN --out g.onnx --stages", "written to a folder"),
        ("export RUN --out RUN --stages", "holds a run"),
        ("export RUN --out g.onnx --fps 2", "Give those"),
        ("export gate.onnx --out g --stages --thresholds 0.1 0.2", "only its thresholds"),
        ("screen gate.onnx IMAGES --sheet sheet.txt", "cannot tell the picture format"),
        ("screen RUN IMAGES", "Give both thresholds"),
        ("screen gate.onnx IMAGES --model nets.py:tiny", "Leave --model out"),
        ("screen absent.onnx IMAGES", "absent.onnx: No such file"),
        ("screen cut.onnx IMAGES", "cut.onnx: damaged"),
        ("screen foreign.onnx IMAGES", "fredi export did not write this"),
        ("screen newer.onnx IMAGES", "export format version 3"),
    ],
)
def test_bad_input(fredi, run, images, tmp_path, line, message):
    (tmp_path / "cut.onnx").write_bytes((tmp_path / "gate.onnx").read_bytes()[:-200])
    model = onnx.load("gate.onnx")
    for name, properties in {
        "foreign": {},
        "newer": {"fredi_jax": '{"format_version": 3}'},
    }.items():
        onnx.helper.set_model_props(model, properties)
        onnx.save(model, f"{name}.onnx")
    outcome = fredi(*({"RUN": run.path, "IMAGES": images}.get(x, x) for x in line.split()))
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "g.onnx").exists()
