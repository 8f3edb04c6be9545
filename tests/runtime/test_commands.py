"""`fredi screen`."""

import numpy as np
import pytest

from fredi_jax import training
from support import networks, tiny


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    networks.tiny(payload_bits=[400, 800, 800], traces=None, events=12).save("net.toml")


def test_screen_reports_each_image_against_the_ues_payload(fredi, run, images):
    arguments = ["screen", run.path, images, "--thresholds", 0.3, 0.6, "--scenario", "net.toml"]
    report = fredi(*arguments, "--ue", "gate", "--out", "s.safetensors", "--json").json
    saved, direct = training.Screening.load("s.safetensors"), training.screen(run, images, 0.3, 0.6)
    assert report == saved.to_dict()
    np.testing.assert_equal(saved.features, direct.features)
    assert [image["exit"] for image in report["images"]] == (direct.exit + 1).tolist()
    assert report["over_payload"] == report["critical"] == direct.critical.sum() > 0
    assert "payload of 100 bytes: 0" in fredi(*arguments, "--ue", "yard").out
    assert "Choose one with --ue" in fredi(*arguments).err


def test_a_second_process_compiles_no_stage(run, images, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")

    def entries_after_screening():
        with tiny.start("screen", run.path, images, "--thresholds", 0, 1) as process:
            process.communicate()
        assert process.returncode == 0
        folder = tmp_path / "cache/fredi_jax/compiled"
        return {path: path.stat().st_mtime_ns for path in folder.glob("*-cache")}

    first = entries_after_screening()
    assert len(first) >= 3 and entries_after_screening() == first
