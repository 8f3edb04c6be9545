"""One picture through an export in ONNX Runtime, as a device runs it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image

from fredi_jax._images.decoding import resize
from fredi_jax.runtime.device.offload import Offload, Verdict, is_critical, is_unsure
from fredi_jax.runtime.device.onnx.description import ChangeFile, Pair, StageFile

EVERY_EXIT = (-np.inf, np.inf)

# The verdict, the margins up to its exit, and in the change view the next background.
Outcome = tuple[Verdict, Sequence[float], np.ndarray | None]


@lru_cache(maxsize=16)
def as_float32(low: float, high: float) -> dict[str, np.ndarray]:
    """The file's two inputs. They are rounded outwards, so no float32 margin changes sides."""
    inputs = {}
    for name, exact, outwards in (("margin_low", low, -np.inf), ("margin_high", high, np.inf)):
        with np.errstate(over="ignore"):
            near = np.float32(exact)
        inside = float(near) > exact if outwards < 0 else float(near) < exact
        inputs[name] = np.array(np.nextafter(near, np.float32(outwards)) if inside else near)
    return inputs


class SingleFile:
    """The file that resizes and applies the rule itself."""

    def __init__(self, session: Any) -> None:
        self._session = session
        self._shape = {one.name: one.shape for one in session.get_inputs()}.get("background")

    def run(self, picture: Any, pair: Pair, background: np.ndarray | None = None) -> Outcome:
        """Screen RGB bytes. In the change view, no `background` makes them a first frame."""
        inputs = {"image": np.asarray(picture), **as_float32(*pair)}
        if self._shape:
            inputs["background"] = _or_zeros(background, self._shape)
        critical, exit, margins, features, scale, *following = self._session.run(None, inputs)
        # A copy, as the runtime's array would hold on to a block of its arena.
        offload = Offload(int(exit), features.copy(), scale[()]) if critical else None
        margins = margins[: exit + 1].tolist()
        return Verdict(int(exit), margins[-1], offload), margins, next(iter(following), None)


class StageFiles:
    """A static graph for each exit, with the resizing and the rule around them."""

    def __init__(
        self, sessions: Mapping[str, Any], stages: Sequence[StageFile], change: ChangeFile | None
    ) -> None:
        self.sessions, self._stages, self._change = sessions, stages, change

    def run(self, picture: Any, pair: Pair, background: np.ndarray | None = None) -> Outcome:
        """As `SingleFile.run`."""
        picture = Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture
        if change := self._change:
            x = planes(picture, change.size)
            inputs = {"x": x, "background": _or_zeros(background, change.background_shape)}
            [x], background = self.sessions[change.file].run(None, inputs)
            picture = Image.fromarray(x.astype(np.uint8).transpose(1, 2, 0))
        margins = []
        for stage in self._stages:
            if stage.reads == "picture":
                x = planes(picture, stage.size)
            margin, x = self.sessions[stage.file].run(None, {"x": x})
            margins.append(margin.item())
            if not is_unsure(margins[-1], *pair):
                break
        exit, critical = len(margins) - 1, is_critical(margins[-1], *pair)
        offload = Offload.of(exit, x[0].transpose(1, 2, 0).copy()) if critical else None
        return Verdict(exit, margins[-1], offload), margins, background


Runner = SingleFile | StageFiles


def planes(picture: Image.Image, size: int) -> np.ndarray:
    """A stage's input `x`: float [1, 3, size, size], from 0 to 255."""
    return np.ascontiguousarray(resize(picture, size).transpose(2, 0, 1)[None], np.float32)


def _or_zeros(background: np.ndarray | None, shape: Sequence[int]) -> np.ndarray:
    return np.zeros(shape, np.float32) if background is None else background
