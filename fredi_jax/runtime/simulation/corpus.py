"""Who may see which images: the threshold search, the servers' training, and the measures."""

import logging

import numpy as np
from jaxtyping import Bool, Int

from fredi_jax._base import groups
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted, listed
from fredi_jax._images.images import Images
from fredi_jax._traces.traces import Traces
from fredi_jax.training import Run

_log = logging.getLogger(__name__)


def traces_of_run(run: Run, traces: Traces | PathLike) -> Traces:
    """The `traces`, if they can be those of `run`."""
    found = traces if isinstance(traces, Traces) else Traces.load(traces)
    if found.labels.ndim > 1 or not np.array_equal(found.macs, run.macs):
        raise InputError(
            f"{traces}: these are not traces of one UE with the exits and MACs of {run.path}. "
            "Make them with fredi traces RUN DATA --split val."
        )
    return found


def unseen(images: Images, traces: Traces) -> Int[np.ndarray, " image"]:
    """The images that neither chose the thresholds nor share a group with one that did."""
    used = np.isin(images.names, [] if traces.names is None else traces.names)
    if (~used).sum() < 2:
        raise InputError(
            f"{images.source}: the thresholds are chosen on these very images, which leaves too "
            "few to draw events from. Use another split, or traces of other images."
        )
    if images.groups:
        group = np.array(images.groups)
        near = np.isin(group, [*group[used], *([] if traces.groups is None else traces.groups)])
        if (~near).sum() >= 2:
            used = near
        else:
            _log.warning(
                "The thresholds are chosen on the same groups that the events come from (%s), so "
                "the figures say nothing of a new camera. Give traces of other groups.",
                listed(sorted(set(group[near]))),
            )
    if used.any():
        whose = "of the groups that choose" if images.groups else "that choose"
        _log.info("Left out %s %s the thresholds.", counted(int(used.sum()), "image"), whose)
    return np.flatnonzero(~used)


def held_out(
    group: Int[np.ndarray, " image"], truth: Int[np.ndarray, " image"], random: np.random.Generator
) -> Bool[np.ndarray, " image"]:
    """The images that no server learns from: half of each class, in whole groups."""
    chosen = np.zeros(len(truth), bool)
    if groups.count(group) == len(group):
        chosen[np.lexsort([random.random(len(truth)), truth])[::2]] = True
        return chosen
    if groups.count(group) > 1:
        return groups.halves(group, truth, random)
    _log.warning(
        "All the images are of one group, so none can be held out from the servers, and there is "
        "no accuracy. Add images of other cameras, or name finer groups with --groups."
    )
    return chosen
