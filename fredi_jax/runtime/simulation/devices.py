"""The devices of a simulation."""

import numpy as np
from jaxtyping import Int

from fredi_jax._images.images import Images
from fredi_jax.runtime.device.screen import screen_images
from fredi_jax.runtime.edge.received import Received, Store
from fredi_jax.solvers import Plan
from fredi_jax.training import Run

_SCREENED_TOGETHER = 1024  # their int8 feature maps are in memory at once


class Devices:
    """The UEs at their planned thresholds, on `images` that are in the run's view already.

    An image gives the same result whenever it meets the same thresholds, so that is computed once.
    So is the server's resumption of the backbone from one image at one exit.
    """

    def __init__(self, run: Run, images: Images, plan: Plan) -> None:
        self._run, self._images = run, images
        self._pairs: dict[tuple[float, float], list[int]] = {}
        for ue in np.flatnonzero(~np.isnan(plan.margin_low)).tolist():
            self._pairs.setdefault((plan.margin_low[ue], plan.margin_high[ue]), []).append(ue)
        self._known = {pair: np.zeros((len(images), 3), np.int64) for pair in self._pairs}
        self._store = Store(run)
        self._rows: dict[tuple[int, int], int] = {}

    def screen(self, ues: np.ndarray, images: np.ndarray) -> Int[np.ndarray, "3 event"]:
        """Each event's multiply-adds, its bytes to offload, and the row of its resumed features.

        A UE that is refused or has no thresholds does not screen, and its figures stay 0.
        """
        found = np.zeros((len(ues), 3), np.int64)
        for pair, members in self._pairs.items():
            known, own = self._known[pair], np.isin(ues, members)
            new = np.unique(images[own][known[images[own], 0] == 0])
            for start in range(0, len(new), _SCREENED_TOGETHER):
                part = new[start : start + _SCREENED_TOGETHER]
                known[part] = self._screen_new(part, pair)
            found[own] = known[images[own]]
        return found.T

    def received(self, images: np.ndarray, rows: np.ndarray) -> Received:
        """Critical events as a server has them."""
        return Received(images, np.array(self._images.classes)[images], rows, self._store)

    def _screen_new(self, images: np.ndarray, pair: tuple[float, float]) -> np.ndarray:
        result = screen_images(self._run, self._images.take(images), pair, in_view=True)
        keys = list(zip(images.tolist(), result.exit.tolist(), strict=True))
        new = {keys[i]: result._offload(i) for i in result._rows if keys[i] not in self._rows}
        self._rows.update(zip(new, self._store.add([*new.values()]).tolist(), strict=True))
        rows = [self._rows.get(key, 0) for key in keys]
        return np.column_stack([result.macs[result.exit], result.bytes, rows])
