"""`python -m support.sharded FILE [CLUSTER OPTIONS]` saves `results()` from several devices."""

import sys
from unittest import mock

import jax
import numpy as np

import fredi_jax as fj
from fredi_jax._base import cluster
from fredi_jax._search.engines import run as engines
from support.synthetic import drifting_traces


def results(**options):
    batch = drifting_traces(0, ues=11)
    table, curve = fj.sweep(batch, 0.05, **options), fj.frontier(batch, 0.05, **options)
    alone = fj.frontier(drifting_traces(1), 0.05, **options)  # fewer UEs than workers
    found = {f"sweep {name}": getattr(table, name) for name in ("tp", "fp", "cost")}
    for name in ("tp", "fp", "saving", "alpha_low", "alpha_high"):
        found |= {f"batch {name}": getattr(curve, name), f"alone {name}": getattr(alone, name)}
    return found


if __name__ == "__main__":
    path, *flags = sys.argv[1:]
    if flags:
        coordinator, processes, rank = (flag.partition("=")[2] for flag in flags)
        cluster.join(coordinator, int(processes), int(rank))
    shards, tally = [], engines.tally

    def noting(batch, *arguments):
        shards.append((jax.numpy.zeros(1).device.id, len(batch)))
        return tally(batch, *arguments)

    with mock.patch.object(engines, "tally", noting):
        found = results(distributed=bool(flags))
    np.savez(path, shards=shards, **found)
