"""`Grid`: which thresholds a search may use, as a user asks for them and a plan records them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted
from fredi_jax._search.question import axis as axes
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.grid_values import checked_thresholds, read_thresholds

DEFAULT_STEP = 0.0025
FINEST_STEP = 1e-5
_NAMED = ("quantiles", "exact")

GridLike: TypeAlias = "Grid | PathLike | ArrayLike | Sequence[ArrayLike] | None"


@dataclass(frozen=True, eq=False)
class Grid:
    """The thresholds of a search.

    Attributes:
        kind: "step" for evenly spaced probabilities, "exact" for all observed scores, "quantiles"
            for some hundred of those, or "given" for a user's own.
        step: the spacing, if the kind is "step".
        thresholds: the given probabilities, for all UEs or with a row for each. A row that is
            shorter than others repeats its last threshold.
    """

    kind: str
    step: float | None = None
    thresholds: Float[np.ndarray, "*ue threshold"] | None = None

    @classmethod
    def checked(cls, step: float | None = DEFAULT_STEP, grid: GridLike = None) -> "Grid":
        """From the arguments `step` and `grid` of a public function."""
        if grid is None:
            return cls("exact") if step is None else cls("step", _checked_step(step))
        if step is not None and not np.array_equal(step, DEFAULT_STEP):
            raise InputError("step and grid exclude each other. Give one of them.")
        if isinstance(grid, Grid):
            return grid
        if isinstance(grid, str) and grid in _NAMED:
            return cls(grid)
        if isinstance(grid, str | os.PathLike):
            return cls("given", thresholds=read_thresholds(grid, _NAMED))
        return cls("given", thresholds=checked_thresholds(grid))

    @classmethod
    def from_options(cls, step: float | None, exact: bool, grid: str | None) -> "Grid":
        """From a command's `--step`, `--exact` and `--grid`."""
        flags = {"--step": step is not None, "--exact": exact, "--grid": grid is not None}
        if len(given := [flag for flag, is_given in flags.items() if is_given]) > 1:
            raise InputError(f"{' and '.join(given)} exclude each other. Give one of them.")
        return cls.checked(None if exact else DEFAULT_STEP if step is None else step, grid)

    @classmethod
    def from_json(cls, stored: Any) -> "Grid":
        """What `to_json` wrote."""
        try:
            check_choice("kind of grid", kind := stored["kind"], ("step", "given", *_NAMED))
            if kind == "step":
                return cls(kind, _checked_step(stored["step"]))
            if kind == "given":
                return cls(kind, thresholds=checked_thresholds(stored["thresholds"]))
        except (KeyError, TypeError):
            raise InputError("A stored grid needs its kind, and its step or thresholds.") from None
        return cls(kind)

    def to_json(self) -> dict[str, Any]:
        """The kind, with the step or the thresholds if it has them."""
        if self.thresholds is not None:
            return {"kind": self.kind, "thresholds": self.thresholds.tolist()}
        return {"kind": self.kind} | ({} if self.step is None else {"step": self.step})

    @property
    def is_default(self) -> bool:
        """Whether this is the paper's grid."""
        return self.step == DEFAULT_STEP

    @property
    def per_ue(self) -> bool:
        """Whether the thresholds were given with a row for each UE."""
        return self.thresholds is not None and self.thresholds.ndim == 2

    @property
    def shared(self) -> bool:
        """Whether all UEs have the same thresholds."""
        return self.kind not in _NAMED and not self.per_ue

    @property
    def words(self) -> str:
        """What to call it in a sentence, as in "the best pair on …"."""
        if self.per_ue:
            return "the grid given for each UE"
        if self.thresholds is not None:
            return f"the given grid of {counted(len(self.thresholds), 'threshold')}"
        if self.step is not None:
            return f"the grid of step {self.step:g}"
        return "all observed scores" if self.kind == "exact" else "the grid of quantiles"

    def rows(self, ues: int) -> Int[np.ndarray, " ue"]:
        """The row of the given thresholds that each of so many UEs uses; 0 if there are no rows."""
        if self.thresholds is None or not self.per_ue:
            return np.zeros(ues, np.int64)
        if len(self.thresholds) != ues:
            raise InputError(
                f"grid has {counted(len(self.thresholds), 'row')} for {counted(ues, 'UE')}. Give "
                "[threshold] for all UEs, or [UE, threshold] with a row for each."
            )
        return np.arange(ues)

    def of(self, ues: Int[np.ndarray, " ue"] | Sequence[int]) -> "Grid":
        """The grid of the UEs with these indices."""
        if self.thresholds is None or not self.per_ue:
            return self
        return replace(self, thresholds=self.thresholds[np.asarray(ues)])

    def has(self, threshold: float, ue: int = 0) -> bool:
        """Whether a probability is among a UE's thresholds. Any may be an observed score."""
        if self.thresholds is not None:
            return threshold in (self.thresholds[ue] if self.per_ue else self.thresholds)
        return self.step is None or threshold in axes.evenly_spaced(self.step).values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        given = self.thresholds
        return self.kind, self.step, given if given is None else (given.shape, given.tobytes())


def _checked_step(step: Any) -> float:
    if np.ndim(step) or (isinstance(step, str) and step in _NAMED):
        raise InputError("step is one number, such as 0.0025. Give other thresholds as grid=….")
    spacing = check_share("step", step)
    if spacing < FINEST_STEP:
        raise InputError(
            f"step must be at least {FINEST_STEP:g}, but is {spacing}. Search exactly."
        )
    return spacing
