"""Four simulated devices, and two real processes on loopback, against one device."""

import numpy as np
import pytest

from support import sharded, tiny

pytestmark = pytest.mark.slow


def finished(process, path):
    """The results that a process saved, and the (device, UEs) of each shard that it swept."""
    errors = process.communicate(timeout=600)[1]
    assert process.returncode == 0, errors
    found = dict(np.load(path))
    return found, found.pop("shards")


def test_four_devices_share_the_ues(tmp_path):
    path = tmp_path / "four.npz"
    found, shards = finished(tiny.start(path, devices=4, module="support.sharded"), path)
    np.testing.assert_equal(found, sharded.results())
    assert sorted(shards.tolist()) == [[device, 3] for device in range(4)]


def test_two_processes_share_the_ues_and_both_get_everything(tmp_path, pair):
    paths = [tmp_path / "0.npz", tmp_path / "1.npz"]
    processes = pair(paths[:1], paths[1:], module="support.sharded")
    for process, path in zip(processes, paths, strict=True):
        found, shards = finished(process, path)
        np.testing.assert_equal(found, sharded.results())
        assert shards[:, 1].sum() == 6
