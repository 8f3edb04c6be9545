"""The frames of video files, decoded when they are asked for and never stored."""

import bisect
import contextlib
import functools
import itertools
import math
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import IO, Any, NamedTuple

import numpy as np
from PIL import Image

from fredi_jax._base.errors import InputError, import_extra
from fredi_jax._images.decoding import check_pixels

# FFmpeg also knows playlists, which would open further files and addresses.
_CONTAINERS = "mov,matroska,avi,mpegts,mpeg,mpegvideo,flv,asf,ogg,h264,hevc,m4v,mjpeg,dhav,mxf"
_OPTIONS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
_OPEN_AT_ONCE = 4
_KEPT_FRAMES = 24  # that were decoded on the way to another; threads ask a little out of order
_WORTH_A_SEEK = 150  # frames that it passes over
_MISSING_S = 0.5  # by which a whole video may fall short of the length that it states
_SLACK_S = 1e-3  # Matroska rounds times to this


def library() -> Any:
    """PyAV, or an error that names the extra."""
    return import_extra("av", "video")


class Clip:
    """One video, of which some frames are chosen.

    Attributes:
        numbers: each chosen frame's place among all frames, from 0.
        times: its time in seconds from the first frame.
        fault: what is wrong with the file, if only a part of it can be read.
    """

    def __init__(self, open_file: Callable[[], IO[bytes]], fps: float | None) -> None:
        self._av, self._open_file, self.fault = library(), open_file, ""
        self._keyframes: list[int] = []  # empty where frames can only be counted from the start
        with self.stream() as stream:
            self._stamps, times = self._listed(stream)
        if not times:
            raise InputError(f"it holds no frame that can be decoded. {self.fault}".strip())
        self.numbers = _at_rate(times, fps)
        self.times = [times[number] for number in self.numbers]

    @contextlib.contextmanager
    def stream(self) -> Iterator[Any]:
        """The file's video stream, at its start."""
        with self._open_file() as file:
            # Before version 19, PyAV refuses a title that is not in UTF-8 unless it is told not to.
            old = int(self._av.__version__.partition(".")[0]) < 19
            lenient = {"metadata_errors": "replace"} if old else {}
            try:
                container = self._av.open(file, "r", options=_OPTIONS, **lenient)
            except (self._av.FFmpegError, OSError, ValueError) as error:
                raise InputError(
                    "this is no video that can be opened. If its recording or download was cut "
                    "off, an MP4 file lacks the index at its end; fetch it again."
                ) from error
            with container:
                stream = container.streams.best("video")
                if stream is None or stream.codec_context is None:
                    raise InputError("it holds no video in a known codec.")
                check_pixels(stream.codec_context.width, stream.codec_context.height)
                yield stream

    def _listed(self, stream: Any) -> tuple[list[int], list[float]]:
        """What tells each frame from the others, and its time, in the order of showing."""
        kind = stream.container.format.name.split(",")[0]
        in_order = not stream.codec_context.has_b_frames
        if kind in ("mov", "matroska") or (kind == "avi" and in_order):
            lengths = {}
            for packet in (packet for packet in self._packets(stream) if packet.pts is not None):
                if packet.is_keyframe:
                    bisect.insort(self._keyframes, packet.pts)
                # A file that was trimmed without encoding keeps frames that are not to be shown.
                if self._keyframes and packet.pts >= self._keyframes[0] and not packet.is_discard:
                    lengths[packet.pts] = packet.duration or 0
            stamps = sorted(lengths)
            last_s = float(lengths[stamps[-1]] * stream.time_base) if stamps else 0.0
            times = [float((stamp - stamps[0]) * stream.time_base) for stamp in stamps]
        else:
            times = _steady([x.pts for x in self._frames(stream)], stream, kind)
            stamps, last_s = list(range(len(times))), max(np.diff(times), default=0.0)
        if times and _declared_s(stream) > times[-1] + last_s + _MISSING_S:
            self.fault = self.fault or "It is cut off."
        return stamps, times

    def _packets(self, stream: Any) -> Iterator[Any]:
        """The whole packets, up to a fault in the file."""
        try:
            for packet in stream.container.demux(stream):
                if packet.is_corrupt:
                    self.fault = "It is cut off or damaged."
                elif packet.size:
                    yield packet
        except (self._av.FFmpegError, OSError, EOFError) as error:
            self.fault = f"It is cut off or damaged ({error})."

    def _frames(self, stream: Any) -> Iterator[Any]:
        """The frames that the decoder gives from where the stream stands."""
        for packet in itertools.chain(self._packets(stream), [None]):
            try:
                yield from stream.codec_context.decode(packet)
            except self._av.FFmpegError:
                self.fault = self.fault or "It is damaged."

    def decoded_from(self, stream: Any, number: int) -> Iterator[tuple[int, Any]]:
        """Frames with their numbers, from the last keyframe before `number`.

        Where the clip cannot seek, they come from the start, and the stream must be a new one.
        """
        if not self.can_seek:
            yield from enumerate(self._frames(stream))
            return
        keyframe = self._keyframe(number)
        stream.container.seek(keyframe, stream=stream)
        for frame in self._frames(stream):
            place = bisect.bisect_left(self._stamps, frame.pts or 0)
            if self._stamps[place : place + 1] == [frame.pts] and frame.pts >= keyframe:
                yield place, frame

    @property
    def can_seek(self) -> bool:
        """Whether decoding can start at a keyframe."""
        return bool(self._keyframes)

    def start_for(self, number: int) -> int:
        """The number of the frame at which `decoded_from` starts."""
        return bisect.bisect_left(self._stamps, self._keyframe(number)) if self.can_seek else 0

    def _keyframe(self, number: int) -> int:
        return self._keyframes[bisect.bisect_right(self._keyframes, self._stamps[number]) - 1]


def _declared_s(stream: Any) -> float:
    """How long the file says that its video is; 0 if it does not."""
    if stream.frames and stream.container.format.name == "avi":
        return float(stream.frames * stream.time_base)
    if stream.duration:
        return float(stream.duration * stream.time_base)
    start = float((stream.start_time or 0) * stream.time_base)
    if tagged := re.fullmatch(r"(\d+):(\d+):([\d.]+)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tagged[1]) + 60 * int(tagged[2]) + float(tagged[3]) - start
    alone = len(stream.container.streams) == 1
    return (stream.container.duration or 0) / 1e6 - start if alone else 0


def _steady(stamps: list[int | None], stream: Any, kind: str) -> list[float]:
    """Rising times from stamps that may be missing or jump back, as in joined recordings."""
    step = 1 / Fraction(stream.guessed_rate or stream.average_rate or 25)
    if kind == "avi":  # it stamps frames in the order of decoding
        stamps = sorted(stamps, key=lambda stamp: stamp or 0)
    steps = [
        (b - a) * stream.time_base if a is not None and b is not None and b > a else step
        for a, b in itertools.pairwise(stamps)
    ]
    return [float(time) for time in itertools.accumulate(steps, initial=0)][: len(stamps)]


def _at_rate(times: list[float], fps: float | None) -> list[int]:
    """The first frame in each 1/fps of a second. None is repeated to fill a gap."""
    if fps is None:
        return list(range(len(times)))
    slots = np.floor((np.array(times) + _SLACK_S) * fps)
    return np.flatnonzero(np.diff(slots, prepend=-math.inf)).tolist()


class _Cursor:
    """A decoder that stands somewhere in a clip, and goes on from there if it can."""

    def __init__(self, clip: Clip) -> None:
        self._clip, self._lock = clip, threading.Lock()
        self._frames: Iterator[tuple[int, Any]] = iter(())
        self._opened = contextlib.ExitStack()
        self._stream: Any = None
        self._next = self._end = math.inf  # no frame from `_end` on can be decoded
        self._passed: OrderedDict[int, Any] = OrderedDict()

    def frame(self, number: int) -> Any:
        with self._lock:
            if number not in self._passed and number < self._end:
                if not self._clip.start_for(number) - _WORTH_A_SEEK <= self._next <= number:
                    self._jump(number)
                self._advance(number)
            if number not in self._passed:
                raise InputError("this frame is damaged")
            return self._passed.pop(number)

    def _jump(self, number: int) -> None:
        if self._stream is None or not self._clip.can_seek:
            self._opened.close()
            self._stream = self._opened.enter_context(self._clip.stream())
        self._frames = self._clip.decoded_from(self._stream, number)

    def _advance(self, number: int) -> None:
        chosen = self._clip.numbers
        for found, frame in self._frames:
            self._next = found + 1
            place = bisect.bisect_left(chosen, found)
            if chosen[place : place + 1] == [found]:
                self._passed[found] = frame
                if len(self._passed) > _KEPT_FRAMES:
                    self._passed.popitem(last=False)
            if found >= number:
                return
        self._next, self._end = math.inf, number


class Player:
    """The decoders of a corpus's clips. Only those of the last few are kept open."""

    def __init__(self) -> None:
        self.cursor = functools.lru_cache(_OPEN_AT_ONCE)(_Cursor)
        self.lock = threading.Lock()


class VideoFrame(NamedTuple):
    """The key of a frame among `Images`."""

    player: Player
    clip: Clip
    number: int

    def decode(self) -> Image.Image | np.ndarray:
        """The frame upright in RGB, or the values of a grey one with more than 8 bits."""
        with self.player.lock:
            cursor = self.player.cursor(self.clip)
        return _upright(cursor.frame(self.number))


def _upright(frame: Any) -> Image.Image | np.ndarray:
    check_pixels(frame.width, frame.height)
    deep = frame.format.name.startswith("gray") and frame.format.components[0].bits > 8
    pixels = frame.to_ndarray(format="gray16le" if deep else "rgb24")
    if deep:  # the conversion stretches 10 or 12 bits to 16
        pixels = pixels >> (16 - min(frame.format.components[0].bits, 16))
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is not None:
        # A pixel at (x, y) is shown at (a x + c y, b x + d y).
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        if abs(b) > abs(a):
            pixels, a, d = pixels.swapaxes(0, 1), c, b
        pixels = pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]
    return pixels if deep else Image.fromarray(pixels)
