import atexit
import json
import os
import shutil
import signal
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from fredi_jax.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A background job starts with Ctrl-C ignored, and its children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

os.environ |= {"ORT_DISABLE_TELEMETRY": "1", "OPENVINO_TELEMETRY_OPTOUT": "1"}

# Set before JAX is imported. Tests run in several processes, and none may claim a whole GPU.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:  # one for all processes, and not the user's
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="fredi-tests-")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def fredi(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def pair():
    """Start two processes of one job on loopback; none outlives the test."""
    from support import tiny

    started = []

    def start(first, second, **options):
        with socket.create_server(("127.0.0.1", 0)) as free:
            cluster = [f"--coordinator=127.0.0.1:{free.getsockname()[1]}", "--processes=2"]
        for rank, arguments in enumerate([first, second]):
            started.append(tiny.start(*arguments, *cluster, f"--process-id={rank}", **options))
        return started[-2:]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def corpus():
    """The folder that holds cats_dogs.zip and mobilenet_v2_imagenet.safetensors."""
    folder = os.environ.get("FREDI_DATA")
    if not folder or not (Path(folder) / "cats_dogs.zip").is_file():
        pytest.skip("needs the real corpus: set FREDI_DATA to the folder with cats_dogs.zip")
    return Path(folder)
