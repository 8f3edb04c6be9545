"""`Exit`: where a head reads the backbone. This module imports no JAX."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from fredi_jax._base.errors import InputError

Pooling = Literal["mean", "peak"]


class Exit(NamedTuple):
    """A head after `stage` stages, counted from 1, on the picture resized to `size` pixels.

    In a sequence of exits, those at one size share a pass through the stages, and a larger size
    starts again from the picture.

    Attributes:
        size: side of the resized picture, in pixels.
        stage: the number of stages before the head.

    Examples:
        >>> print(Exit(size=96, stage=14))
        96:14
    """

    size: int
    stage: int

    def __str__(self) -> str:
        return f"{self.size}:{self.stage}"


def by_depth(size: int, stages: int) -> tuple[Exit, ...]:
    """The paper's exits: one after every stage, all at one size."""
    return tuple(Exit(size, stage) for stage in range(1, stages + 1))


def passes(exits: Iterable[Exit]) -> dict[int, list[int]]:
    """For each size in turn, the stages of its exits."""
    stages: dict[int, list[int]] = {}
    for size, stage in exits:
        stages.setdefault(size, []).append(stage)
    return stages


def spelled(exits: Iterable[Exit]) -> str:
    """The exits as --exits takes them."""
    return ",".join(map(str, exits))


def parse(text: str) -> list[Exit]:
    """The exits of a text such as "96:11,224:18"."""
    words = text.replace(",", " ").split()
    if not words or not all(re.fullmatch(r"\d+:\d+", word) for word in words):
        raise InputError(f"--exits {text}: expected pairs SIZE:STAGE, such as 96:11,224:18.")
    return [Exit(*map(int, word.split(":"))) for word in words]


def check_sequence(exits: Sequence[Exit], stages: int) -> None:
    """Refuse exits that a model of so many `stages` cannot run in this order."""
    for exit in exits:
        if not 1 <= exit.stage <= stages:
            raise InputError(
                f"--exits {spelled(exits)}: there is no stage {exit.stage}. "
                f"This model's stages count from 1 to {stages}."
            )
    if any(later <= earlier for earlier, later in pairwise(exits)):
        raise InputError(
            f"--exits {spelled(exits)}: exits go from small sizes to large, and within a size from "
            f"early stages to late, each once. Use {spelled(sorted(set(exits)))}."
        )
