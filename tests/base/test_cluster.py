"""Two real processes on loopback."""

import jax
import pytest
from jax._src.clusters import ClusterEnv

from fredi_jax import InputError
from fredi_jax._base import cluster


def finish(processes):
    errors = [process.communicate(timeout=600)[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], errors
    return errors


@pytest.mark.slow
def test_a_process_may_be_45_seconds_slower(pair):
    for errors in finish(pair([0], [45], module="support.late", devices=2)):
        assert "RESULT 8 [1, 2, 3]" in errors


def test_processes_on_one_host_take_one_gpu_each(pair):
    first, second = finish(pair([0], [0], module="support.late"))
    assert "GPU 0" in first and "GPU 1" in second


@pytest.mark.parametrize(
    ("visible", "each", "expected"),
    [
        ("0", "1", [0]),  # --gpus-per-task=1, with the other GPUs hidden
        ("GPU-8f6e", None, [0]),
        ("6,7", "a100:2", [0, 1]),
        ("2,3", None, [1]),  # --gpu-bind=closest
        ("0,1,2,3", "1", [3]),  # --gpu-bind=none
        (None, None, [3]),
    ],
)
def test_a_slurm_task_asks_only_for_gpus_that_it_sees(monkeypatch, visible, each, expected):
    slurm = {"JOB_ID": "1", "STEP_NODELIST": "localhost", "NTASKS": "4", "GPUS_PER_TASK": each}
    slurm |= {"PROCID": "3", "LOCALID": "3"}
    variables = {f"SLURM_{name}": value for name, value in slurm.items()}
    for name, value in (variables | {"CUDA_VISIBLE_DEVICES": visible}).items():
        monkeypatch.setenv(name, value) if value else monkeypatch.delenv(name, raising=False)
    asked = []

    def initialize(*place, local_device_ids, cluster_detection_method, **_):
        detect = ClusterEnv.auto_detect_unset_distributed_params
        asked.append(detect(*place, local_device_ids, cluster_detection_method, 1)[-1])

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    cluster.join(None, None, None)
    assert asked == [expected]


def test_open_mpi_5_gives_the_place_of_each_process(monkeypatch):
    asked = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *place, **_: asked.append(place))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(cluster, "_share_gpus", lambda settled: None)

    def join(job, rank, local_size=4, coordinator=None):
        for name, value in {"SIZE": 4, "RANK": rank, "LOCAL_SIZE": local_size}.items():
            monkeypatch.setenv(f"OMPI_COMM_WORLD_{name}", str(value))
        monkeypatch.setenv("PMIX_NAMESPACE", f"prterun-node-{job}@1")
        cluster.join(coordinator, None, None)
        return asked[-1]

    address = join(1, 0)[0]
    assert address.startswith("127.0.0.1:") and address != join(2, 0)[0]
    assert join(1, 3) == (address, 4, 3)
    assert join(1, 3, 2, "node0:7777") == ("node0:7777", 4, 3)
    with pytest.raises(InputError, match="Add --coordinator"):
        join(1, 3, 2)
