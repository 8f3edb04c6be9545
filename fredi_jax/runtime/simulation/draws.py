"""The images that the UEs meet: single ones at random, or whole sequences and groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._base.sequences import in_order
from fredi_jax._images.images import Images
from fredi_jax._network.scenario import Scenario


class Period(NamedTuple):
    """A period's events, UE after UE.

    An incident is a run of critical frames in a sequence. Each time that one is replayed it gets
    a new number, and other events have -1.
    """

    image: Int[np.ndarray, " event"]
    incident: Int[np.ndarray, " event"]


def unit(images: Images) -> str:
    """What is drawn whole: "sequences", "groups" or single "images"."""
    if images.sequences:
        return "sequences"
    return "groups" if images.groups and len(set(images.groups)) < len(images) else "images"


def periods(
    images: Images,
    critical: Bool[np.ndarray, " image"],
    scenario: Scenario,
    random: np.random.Generator,
) -> Iterator[Period]:
    """One period after another, at each UE's prevalence where it has one."""
    if not np.isnan(scenario.prevalence).all() and (critical.all() or not critical.any()):
        raise InputError("A prevalence needs both critical and normal images to draw events from.")
    if unit(images) == "images":
        return _single_images(critical, np.repeat(scenario.prevalence, scenario.events), random)
    clips = in_order(np.array(images.sequences or images.groups), images.times)
    return _Replay(clips, critical, bool(images.sequences), random).periods(scenario)


def _single_images(
    critical: Bool[np.ndarray, " image"],
    prevalence: Float[np.ndarray, " event"],
    random: np.random.Generator,
) -> Iterator[Period]:
    """An image for each event: a critical one with its `prevalence`, or any where that is NaN."""
    stated = np.flatnonzero(~np.isnan(prevalence))
    while True:
        drawn = random.integers(len(critical), size=len(prevalence))
        if len(stated):
            is_critical = random.random(len(stated)) < prevalence[stated]
            for kind in (False, True):
                events = stated[is_critical == kind]
                drawn[events] = random.choice(np.flatnonzero(critical == kind), len(events))
        yield Period(drawn, np.full(len(drawn), -1))


class _Replay:
    """Each UE plays one random clip after another, across the ends of periods.

    A clip is a sequence in order, or a group in random order. For a UE with a prevalence, clips
    are cut where their class changes, and the critical pieces come as often as it takes.
    """

    def __init__(
        self,
        clips: list[np.ndarray],
        critical: Bool[np.ndarray, " image"],
        ordered: bool,
        random: np.random.Generator,
    ) -> None:
        if not ordered:
            clips = [clip[np.argsort(critical[clip], kind="stable")] for clip in clips]
        cuts = [np.flatnonzero(np.diff(critical[clip])) + 1 for clip in clips]
        self._clips = clips
        self._pieces = [x for clip, at in zip(clips, cuts, strict=True) for x in np.split(clip, at)]
        self._critical, self._ordered, self._random = critical, ordered, random
        self._incidents = 0

    def periods(self, scenario: Scenario) -> Iterator[Period]:
        streams = list(map(self._stream, scenario.events, scenario.prevalence))
        while True:
            yield Period(*np.hstack(list(map(next, streams))))

    def _stream(self, events: int, prevalence: float) -> Iterator[Int[np.ndarray, "2 event"]]:
        clips = self._clips if np.isnan(prevalence) else self._pieces
        lengths, chances = np.array(list(map(len, clips))), np.ones(len(clips))
        if not np.isnan(prevalence):
            share, is_critical = self._critical.mean(), self._critical[[x[0] for x in clips]]
            chances = np.where(is_critical, prevalence / share, (1 - prevalence) / (1 - share))
        # The first period starts at a random frame, so that it is like any other.
        first = self._pick(np.cumsum(chances * lengths))
        ahead = [self._played(clips[first])[:, self._random.integers(lengths[first]) :]]
        cumulative = np.cumsum(chances)
        while True:
            waiting = ahead[0].shape[1]
            while waiting < events:
                ahead.append(self._played(clips[self._pick(cumulative)]))
                waiting += ahead[-1].shape[1]
            period, rest = np.split(np.hstack(ahead), [events], axis=1)
            ahead = [rest]
            yield period

    def _pick(self, cumulative: Float[np.ndarray, " clip"]) -> int:
        return int(np.searchsorted(cumulative, self._random.random() * cumulative[-1]))

    def _played(self, clip: Int[np.ndarray, " frame"]) -> Int[np.ndarray, "2 frame"]:
        """A clip's images, above their incidents."""
        if not self._ordered:
            return np.stack([self._random.permutation(clip), np.full(len(clip), -1)])
        critical = self._critical[clip]
        begun = self._incidents + np.cumsum(np.diff(critical, prepend=False) & critical)
        self._incidents = int(begun[-1])
        return np.stack([clip, np.where(critical, begun, -1)])
