"""Which form of the search runs, and how much one call may hold."""

import math
from dataclasses import dataclass

import jax

from fredi_jax._base.errors import check_choice

ENGINES = ("auto", "vmap", "accelerator")

_CPU_PLANE_CELLS = 2**21
_CPU_PLAIN_CELLS = 2**21
_CPU_SHARD_SCORES = 2**21

_BYTES_PER_CELL = 64  # above XLA's scratch memory for one pair of one UE; a test holds it to that
_CELLS_PER_SCORE = 3  # what a score's ranks, corners and weights take, counted in cells
_MEMORY_SHARE = 0.25  # of a device, so that a model can stay beside the search
_ASSUMED_BYTES = 2**33  # for a device that does not tell its memory
_MOST_CELLS = 2**29  # so that flat indices fit in 32 bits


@dataclass(frozen=True)
class Engine:
    """The plain rule or prefix sums, on a CPU with loops or on an accelerator without."""

    plain: bool
    loops: bool
    cells: int  # of the plane of pairs, over all UEs of a call; for the plain rule, pairs × events

    @classmethod
    def named(cls, name: str) -> "Engine":
        """The engine that a user's `engine` means on the device that JAX would use."""
        check_choice("engine", name, ENGINES)
        chosen = jax.default_device.value
        platform = getattr(chosen, "platform", chosen) or jax.default_backend()
        if platform == "cpu" and name != "accelerator":
            plain = name == "vmap"
            return cls(plain, loops=True, cells=_CPU_PLAIN_CELLS if plain else _CPU_PLANE_CELLS)
        memory = min(
            (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)
            for device in local_devices()
        )
        cells = min(int(memory * _MEMORY_SHARE) // _BYTES_PER_CELL, _MOST_CELLS)
        return cls(name == "vmap", loops=False, cells=cells)

    def at_once(self, ues: int) -> int:
        """How many of a call's UEs are in the engine together. On a CPU they take turns."""
        return 1 if self.loops else ues

    def strip_columns(self, rows: int, columns: int, ues: int) -> int:
        """How many of a plane's columns one call takes."""
        strips = math.ceil(rows * columns * self.at_once(ues) / self.cells)
        return math.ceil(columns / strips)

    def shard_ues(self, scores: int, thresholds: int, listed: bool) -> int:
        """UEs for one call, if each has so many scores, and its pairs are `listed` or not."""
        if self.loops:
            return min(_CPU_SHARD_SCORES // scores, 64 if listed else 512)
        return self.cells // (thresholds**2 + _CELLS_PER_SCORE * scores)


def local_devices() -> list[jax.Device]:
    """The device that the caller made JAX's default, or else all of this process."""
    chosen = jax.default_device.value
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
