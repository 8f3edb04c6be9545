"""The compilation cache, as commands in new processes meet it."""

import os
import subprocess
import sys

import jax
import platformdirs
import pytest

from fredi_jax._base import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Where compilations go when JAX has been given no folder."""
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "home")
    yield tmp_path / "home" / "compiled"
    jax.config.update("jax_compilation_cache_dir", before)


def compile_anew(factor=2):
    """Whether a new function's result is right; it is compiled or taken from the cache."""
    with cache.cached_compilations():
        return jax.jit(lambda x: x * factor)(3) == 3 * factor


def test_a_damaged_cache_is_harmless_and_heals(folder, caplog):
    assert compile_anew()
    entries = list(folder.iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    assert compile_anew() and "built anew" in caplog.text
    caplog.clear()
    assert compile_anew() and compile_anew() and not caplog.text


def test_a_cache_that_cannot_be_made_is_harmless(folder, caplog):
    folder.parent.write_text("a file is in the way")
    assert compile_anew() and "not kept" in caplog.text


def test_the_least_recently_used_entries_go_first(folder, monkeypatch):
    folder.mkdir(parents=True)
    for age in range(5):
        (folder / f"{age}-cache").write_bytes(bytes(100))
        os.utime(folder / f"{age}-cache", (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    with cache.cached_compilations():
        pass
    assert sorted(path.name for path in folder.iterdir()) == ["0-cache", "1-cache"]


def test_the_callers_settings_come_back(folder):
    before = dict(jax.config.values), dict(os.environ)
    assert compile_anew()
    assert (dict(jax.config.values), dict(os.environ)) == before


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")
def test_a_second_command_compiles_nothing(tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PLATFORMS": "cpu"}

    def entries_after_a_command():
        command = [sys.executable, "-m", "fredi_jax", "thresholds", "mobilenet_v2", "--step=0.1"]
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*-cache")}

    assert entries_after_a_command() == entries_after_a_command() != {}
