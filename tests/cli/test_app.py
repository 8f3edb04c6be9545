"""What every command shares: start-up, and failures that leave nothing half written."""

import errno
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from fredi_jax.cli._app import _COMMANDS, _showing_notes
from support.synthetic import drifting_traces


def test_help_needs_neither_jax_nor_unicode():
    program = f"""
import contextlib, sys
from fredi_jax.cli import main
for command in ([], *([name] for name in {_COMMANDS})):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
assert "jax" not in sys.modules
print("α")
"""
    as_on_windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    shown = subprocess.check_output([sys.executable, "-c", program], env=as_on_windows)
    shown = shown.decode("cp1252")
    assert shown.count("Usage: fredi") == len(_COMMANDS) + 1


def test_a_users_own_training_and_solvers_modules_do_not_collide(tmp_path):
    for name in ("training", "solvers"):
        (tmp_path / f"{name}.py").write_text("mine = True")
    program = """
import jax
before = dict(jax.config.values)
import training, solvers, fredi_jax, fredi_jax.training, fredi_jax.solvers, fredi_jax.experiments
for package in (fredi_jax, fredi_jax.training, fredi_jax.solvers, fredi_jax.experiments):
    [getattr(package, name) for name in package.__all__]
print(training.mine, solvers.mine, before.items() <= jax.config.values.items())
"""
    shown = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=tmp_path)
    assert shown.split() == ["True"] * 3


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (OSError(errno.ENOSPC, "No space left on device"), 2, "No space left on device"),
    ],
)
def test_a_failure_while_writing_keeps_the_old_results(
    fredi, tmp_path, monkeypatch, failure, status, message
):
    def write_half(self, path):
        path.write_bytes(b"half")
        raise failure

    monkeypatch.setattr(Figure, "savefig", write_half)
    drifting_traces(0, events=100).save(tmp_path / "t.npz")
    out = tmp_path / "out"
    out.mkdir()
    (out / "s1.csv").write_text("old")
    for arguments in (
        ["reproduce", "s1", "--realizations", 1, "--out", out, "--traces"],
        ["thresholds", "--plot", out / "plane.png"],
    ):
        run = fredi(*arguments, tmp_path / "t.npz")
        assert run.status == status and "Traceback" not in run.err
        assert message in run.err.splitlines()[-1]
        assert {path.name: path.read_text() for path in out.iterdir()} == {"s1.csv": "old"}


def test_a_read_only_folder_is_named_before_any_work(fredi, tmp_path, monkeypatch):
    def refuse(*_, **__):  # permission bits would not stop root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "mkdir", refuse)
    run = fredi("reproduce", "--out", tmp_path)
    assert (run.status, run.err) == (2, f"Error: {tmp_path}: Read-only file system.\n")


def test_no_option_drops_an_earlier_value_silently(fredi):
    run = fredi("thresholds", "mobilenet_v2", "--step", 0.5, "--step=0.1", "--json", "--json")
    assert "--step was given 2 times, but takes one value. Only the last counts: 0.1." in run.err
    assert "--json" not in run.err
    assert run.json == fredi("thresholds", "mobilenet_v2", "--step", 0.1, "--json").json
    twice = fredi("thresholds", "mobilenet_v2", "--step", 0.1, "--budget", 0.1, "--budget", 0.2)
    assert "given" not in twice.err


def test_a_note_is_printed_once_in_a_command(capsys):
    for _ in range(2):
        with _showing_notes():
            for word in ("one", "two", "one"):
                logging.getLogger("fredi_jax.part").info("Read %s.", word)
        assert capsys.readouterr().err == "Read one.\nRead two.\n"
