"""`python -m support.late SECONDS CLUSTER OPTIONS` works that long, then exchanges results."""

import sys
import time

import jax
import numpy as np

from fredi_jax._base import cluster

if __name__ == "__main__":
    seconds, *flags = sys.argv[1:]
    coordinator, processes, rank = (flag.partition("=")[2] for flag in flags)
    cluster.join(coordinator, int(processes), int(rank))
    print("GPU", jax.config.values["jax_cuda_visible_devices"], file=sys.stderr, flush=True)
    time.sleep(float(seconds))
    ones = np.ones(jax.local_device_count())
    spread = jax.make_array_from_process_local_data(cluster.over_devices("batch"), ones)
    total = jax.jit(lambda x: 2 * x.sum(), out_shardings=cluster.over_devices())(spread)
    print("RESULT", int(total), cluster.map_shared(abs, [-1, -2, -3], ""), file=sys.stderr)
