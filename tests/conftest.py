import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from fredi_jax.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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


@pytest.fixture(scope="session")
def corpus():
    """The folder that holds cats_dogs.zip and mobilenet_v2_imagenet.safetensors."""
    folder = os.environ.get("FREDI_DATA")
    if not folder or not (Path(folder) / "cats_dogs.zip").is_file():
        pytest.skip("needs the real corpus: set FREDI_DATA to the folder with cats_dogs.zip")
    return Path(folder)
