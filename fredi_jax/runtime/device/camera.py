"""`Camera`: live frames, one at a time."""

import math
import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int8

from fredi_jax._base.display import html_fields
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.decoding import resize
from fredi_jax.runtime.device import viewing
from fredi_jax.runtime.device.arrays import one_frame
from fredi_jax.runtime.device.offload import Offload, Verdict
from fredi_jax.runtime.device.onnx.exported import Exported, as_gate
from fredi_jax.runtime.device.thresholds import as_margins, own_thresholds
from fredi_jax.runtime.device.verdicts import pointer
from fredi_jax.training._views import Background, frame_interval

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.training import Run

_TIMED_FRAMES = 10  # that show a camera's rate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Seen:
    """What a `Camera` made of one frame.

    Attributes:
        critical: whether the frame is declared critical.
        exit: where it left, counted from 0.
        margin: its critical logit minus its normal logit there.
        features: for a critical frame, the feature map to offload. Otherwise None.
        scale: what one step of `features` is worth; 0 for a normal frame.
        first: in the change view, whether this frame started the background. It then shows no
            change, whatever is in it.

    Examples:
        >>> import numpy as np
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> red = np.full((480, 640, 3), (180, 80, 80), np.uint8)
        >>> seen = runtime.Camera(run, 0.5, 0.5).see(red)
        >>> seen.critical, seen.exit, seen.features.shape
        (True, 0, (4, 4, 8))
    """

    critical: bool
    exit: int
    margin: float
    features: Int8[np.ndarray, "height width channel"] | None
    scale: float
    first: bool
    _point: Callable[[Offload], tuple[float, float] | None]

    @cached_property
    def place(self) -> tuple[float, float] | None:
        """Where the head points in a critical frame; None in a normal one.

        It is x and y as shares of the frame's width and height, from the top left.
        """
        if self.features is None:
            return None
        return self._point(Offload(self.exit, self.features, np.float32(self.scale)))

    def __repr__(self) -> str:
        decision = "critical" if self.critical else "normal"
        return f"<Seen: {decision} at exit {self.exit}, margin {self.margin:.2f}>"

    def _repr_html_(self) -> str:
        place = self.place and "x {:.2f}, y {:.2f}".format(*self.place)
        fields = {"exit": self.exit, "margin": self.margin, "place": place}
        return html_fields(fields, "A critical frame" if self.critical else "A normal frame")


class Camera:
    """A model that screens one camera's frames as they come.

    In the change view it keeps the background. That starts again with a frame of another size,
    after a long gap in time, and with a new sequence. Give it frames at about the rate that it was
    trained on; it warns if their times show another. Use one `Camera` for each camera. They can
    share a `Run` or an `Exported`.

    Args:
        run: an `Exported`, its file or its folder, which runs in ONNX Runtime on one thread; or a
            `Run` or its folder, which runs in JAX.
        low: the threshold at or below which a frame is normal. An export has its own; for a run,
            0.1 stands in, with a warning.
        high: the threshold at or above which a frame is critical; likewise, with 0.9.
        margins: whether the thresholds are margins, and not probabilities.
        model: for the folder of a run of your own network, its builder.

    Attributes:
        thresholds: low and high as margins. They may be replaced between frames.

    Examples:
        >>> from PIL import Image
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> camera = runtime.Camera(run, low=0.2, high=0.8)
        >>> for kind in ("forest", "fire"):
        ...     print(kind, camera.see(Image.open(photos / "test" / kind / "0.png")).critical)
        forest False
        fire True
    """

    def __init__(
        self,
        run: "Run | Exported | PathLike",
        low: float | None = None,
        high: float | None = None,
        *,
        margins: bool = False,
        model: "str | Builder | None" = None,
    ) -> None:
        given = as_margins(low, high, margins)
        self._gate = as_gate(run, model)
        self.thresholds = given or own_thresholds(self._gate)
        self._point, self._background = pointer(self._gate), Background()
        self._first_times: list[float] = []

    def see(self, frame: Any, *, time: float | None = None, sequence: Hashable = None) -> Seen:
        """Screen the next frame.

        Args:
            frame: RGB bytes of any size as [height, width, 3], or a Pillow image. OpenCV's frames
                are BGR: pass `frame[..., ::-1]`.
            time: when it was taken, in seconds. Without times, no gap is noticed.
            sequence: any name. When it changes, the background starts again.

        Returns:
            The decision, with the exit, the margin and what to offload.
        """
        if time is not None and not (isinstance(time, numbers.Real) and math.isfinite(time)):
            raise InputError(
                f"time must be a number of seconds, such as time.time(), not {time!r}."
            )
        record = self._gate._record
        pixels = one_frame(frame, record.recipe.pixel_range)
        self._background.expect(pixels.shape, sequence, time)
        first = record.view == "change" and self._background.value is None
        if time is not None and len(self._first_times) < _TIMED_FRAMES and record.view == "change":
            self._check_rate(time)
        exit, margin, offload = self._verdict(pixels)
        return Seen(
            critical=offload is not None,
            exit=exit,
            margin=float(margin),
            features=offload.values if offload else None,
            scale=float(offload.scale) if offload else 0.0,
            first=first,
            _point=self._point,
        )

    def restart(self) -> None:
        """Start the background again with the next frame, as after the camera has turned."""
        self._background = Background()

    def _check_rate(self, time: float) -> None:
        self._first_times.append(time)
        if len(self._first_times) == _TIMED_FRAMES:
            interval_s = frame_interval([""] * _TIMED_FRAMES, self._first_times)
            viewing.check_rate(self._gate._record, interval_s, "Pass on {:.3g} frames a second")

    def _verdict(self, pixels: np.ndarray) -> Verdict:
        gate, background, record = self._gate, self._background, self._gate._record
        if isinstance(gate, Exported):
            verdict, _, background.value = gate._runner.run(
                pixels, self.thresholds, background.value
            )
            return verdict
        from fredi_jax.runtime.device import engine

        if record.view == "change":
            pixels = background.change(resize(viewing.as_picture(pixels), record.view_size))
        by_size = viewing.at_sizes(record, pixels)
        [(_, verdict)] = engine.verdicts(gate, [(0, by_size)], 1, self.thresholds)
        return verdict

    def __repr__(self) -> str:
        return f"Camera({str(self._gate.path)!r}, {self._gate._record.view} view)"
