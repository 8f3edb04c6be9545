"""Two real processes on loopback."""

import pytest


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
