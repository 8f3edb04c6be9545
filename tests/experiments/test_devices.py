"""`fredi reproduce` on four simulated devices and as two real processes, against one."""

import json
import socket

import pytest

from fredi_jax.experiments import reproduce
from support import tiny
from support.synthetic import drifting_traces

SCENARIOS = ("s1", "s2", "s3a")  # S3-B reports solve times, which differ

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    folder = tmp_path_factory.mktemp("single")
    drifting_traces(0, events=120).save(folder / "own.npz")
    reproduce(SCENARIOS, folder, traces=folder / "own.npz", realizations=3)
    return folder


def arguments(single, out):
    options = ["--traces", single / "own.npz", "--realizations=3", "--out", out, "--json"]
    return ["reproduce", *SCENARIOS, *options]


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def test_two_processes_equal_one_and_only_the_first_writes(single, tmp_path, pair):
    processes = pair(*(arguments(single, tmp_path / rank) for rank in "01"))
    (shown, errors), (silence, _) = (process.communicate(timeout=600) for process in processes)
    assert [process.returncode for process in processes] == [0, 0], errors
    assert tables(tmp_path / "0") == tables(single) != {}
    assert tuple(json.loads(shown)["scenarios"]) == SCENARIOS
    assert not silence and not (tmp_path / "1").exists()


def test_four_devices_in_a_slurm_job_equal_one(single, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    job = {
        "JOB_ID": "1",
        "STEP_NODELIST": "127.0.0.1",
        "NTASKS": "1",
        "PROCID": "0",
        "LOCALID": "0",
    }
    process = tiny.start(
        *arguments(single, tmp_path),
        "--distributed",
        devices=4,
        JAX_COORDINATOR_PORT=port,
        JAX_COORDINATOR_BIND_ADDRESS=f"127.0.0.1:{port}",
        **{f"SLURM_{name}": value for name, value in job.items()},
    )
    errors = process.communicate(timeout=600)[1]
    assert process.returncode == 0, errors
    assert tables(tmp_path) == tables(single)
