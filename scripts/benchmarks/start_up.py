"""Whole commands, with an empty and a warm compilation cache, against importing JAX."""

import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import harness
from stage_a import scip

from fredi_jax import Scenario

FREDI = [sys.executable, "-m", "fredi_jax"]
PEER = 'python -c "import jax"'
COMMANDS = {
    PEER: [sys.executable, "-c", "import jax"],
    **{
        f"fredi {line}": [*FREDI, *line.split()]
        for line in (
            "--help",
            "scenario --ues 144 --out net.toml",
            "allocate net.toml",
            "thresholds mobilenet_v2",
            "plan net.toml --method joint",
        )
    },
}


def run(command: list[str], folder: str, _round: int) -> str:
    """Each command has a cache of its own, so that its first run finds it empty."""
    cache = "_".join(command[3:4])
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache {cache}"}
    return subprocess.check_output(
        command, cwd=folder, env=environment, text=True, stderr=subprocess.DEVNULL
    )


def in_a_new_process(folder: str, repeats: int) -> harness.Row:
    """The `solve_seconds` that the command reports, against SCIP on the same network."""
    command = [*FREDI, "allocate", "net.toml", "--json"]
    ours = [json.loads(run(command, folder, i))["solve_seconds"] for i in range(repeats)]
    row: harness.Row = {"allocate's solve, median s": statistics.median(ours), "worst s": max(ours)}
    if not importlib.util.find_spec("pyscipopt"):
        return row | {"SCIP s": "not installed"}
    theirs = statistics.median(scip(Scenario.load(f"{folder}/net.toml"))[0] for _ in range(3))
    return row | {"SCIP s": theirs, "times as fast": theirs / statistics.median(ours)}


def measure(quick: bool) -> list[harness.Row]:
    rounds = 3 if quick else 7
    with tempfile.TemporaryDirectory() as folder:
        works = [partial(run, command, folder) for command in COMMANDS.values()]
        times = dict(zip(COMMANDS, harness.in_turns(works, range(1 + rounds)), strict=True))
        solve = in_a_new_process(folder, rounds)
    peer = statistics.median(times[PEER][1:])
    rows: list[harness.Row] = [
        {
            "command": name,
            "first s": first,
            "warm, median s": statistics.median(warm),
            "worst s": max(warm),
            "against the import": statistics.median(warm) / peer,
        }
        for name, (first, *warm) in times.items()
    ]
    return [*rows, solve]


if __name__ == "__main__":
    harness.main(measure)
