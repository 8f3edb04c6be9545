"""Seeded traces that behave like a real model's: later exits are surer and more often right."""

import numpy as np

from fredi_jax import Traces


def drifting_traces(seed, events=60, exits=4, ues=None, macs=None):
    random = np.random.default_rng(seed)
    shape = (events,) if ues is None else (ues, events)
    labels = random.permuted(np.broadcast_to(np.arange(events) % 2, shape), axis=-1)
    steps = random.normal(size=(*shape, exits)) + 0.6 * (2 * labels[..., None] - 1)
    return Traces.from_margins(steps.cumsum(-1), labels, macs)
