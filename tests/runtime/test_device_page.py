"""The manual's ways from photographs and from clips to a device."""

import shutil

import numpy as np
import pytest
from PIL import Image

from fredi_jax import runtime, training
from support import pages, tiny

DEVICE = pages.blocks("device")
PROGRAMS = [text for language, text, _ in DEVICE if language == "python"]


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def striped(upright, number):
    """Smoke rises, and haze lies flat: turned on its side, one is the other."""
    pixels = np.random.default_rng(number).integers(0, 60, (16, 16, 3), np.uint8)
    pixels[:, number % 2 :: 2] += 180
    return Image.fromarray(pixels if upright else pixels.transpose(1, 0, 2))


def test_the_device_code_turns_a_photograph_upright_as_screen_does(tmp_path):
    pytest.importorskip("cv2")
    for kind in ("clear", "smoke"):
        (tmp_path / "photos" / kind).mkdir(parents=True)
        for number in range(16):
            striped(kind == "smoke", number).save(f"photos/{kind}/{number}.png")
    options = {"model": "tiny", "weights": tiny.write_weights("w.safetensors"), "heads_only": True}
    run = training.train("photos", "run", critical="smoke", exits="16:1", groups="none", **options)
    gate = runtime.export(run, "gate.onnx", thresholds=(0.5, 0.5))
    runtime.export(run, "gate", thresholds=(0.5, 0.5), stages=True)
    sideways, exif = striped(True, 99).transpose(Image.Transpose.ROTATE_90), Image.Exif()
    exif[0x0112] = 6
    sideways.save("visitor.jpg", exif=exif, quality=95)
    assert not runtime.screen(gate, np.asarray(sideways)).critical[0]
    assert runtime.screen(gate, "visitor.jpg").critical[0]
    for program in PROGRAMS:
        printed, imported = pages.run_program(program)
        assert printed.startswith("critical at exit 0")
        assert imported <= {"numpy", "onnxruntime", "PIL", "defusedxml", "cv2"}


def test_the_javascript_runs(sized_run):
    runtime.export(sized_run, "gate.onnx", thresholds=(1, 1))
    [program] = [text for language, text, _ in DEVICE if language == "js"]
    assert pages.run_node(program) == "true\n"


@pytest.mark.slow
def test_from_photographs_to_a_device(fredi, tmp_path):
    pages.need_the_hub()
    tiny.write_corpus(tmp_path / "photos")
    shutil.copy("photos/test/dogs/100.png", "visitor.jpg")
    for text in (text for language, text, _ in DEVICE if language == "sh"):
        pages.run_commands(fredi, text)
    for program, gate in zip(PROGRAMS, ["gate.onnx", "gate"], strict=True):
        result = runtime.screen(gate, "visitor.jpg")
        decision = "critical" if result.critical[0] else "normal"
        assert pages.run_program(program)[0].startswith(f"{decision} at exit {result.exit[0]}")


@pytest.mark.slow
def test_from_clips_to_a_camera(fredi):
    pages.need_the_hub()
    for language, text, shown in pages.blocks("cameras"):
        printed = (
            pages.run_commands(fredi, text) if language == "sh" else pages.run_program(text)[0]
        )
        assert not shown or pages.shows(shown, printed), printed
