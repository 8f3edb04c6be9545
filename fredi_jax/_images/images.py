"""`Images`: a list of images with their classes, whose pixels are read only when needed."""

import collections
import contextlib
import functools
import hashlib
import logging
import os
import shlex
import threading
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from PIL import Image

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._base.progress import track
from fredi_jax._base.text import left_out, spelling
from fredi_jax._images import depth, likeness
from fredi_jax._images.decoding import as_rgb, decode, resize
from fredi_jax._images.layout import canonical
from fredi_jax._images.reading import PixelRange, Reading
from fredi_jax._images.video import VideoFrame

T = TypeVar("T")

BY_SEQUENCE = "sequences"

_log = logging.getLogger(__name__)
# A few more than the cores, for the time spent waiting on files; each holds one task's pixels.
_THREADS = min((os.cpu_count() or 1) + 2, 16)
_CHECKED_TOGETHER = 64
_ADVISED_FILES = 6
_FOR_EACH_IMAGE = ("names", "classes", "keys", "surveys", "groups", "sequences", "times")


def streamed(load: Callable[[Any], T], tasks: Iterable[Any]) -> Iterator[T]:
    """`map(load, tasks)` in order, with threads that work a few tasks ahead."""
    pool = ThreadPoolExecutor(_THREADS)
    ahead: collections.deque[Future[T]] = collections.deque()
    try:
        for task in tasks:
            ahead.append(pool.submit(load, task))
            if len(ahead) > _THREADS:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def attempt(load: Callable[[Any], T], task: Any) -> T | InputError:
    """`load(task)`, or its error without the traceback, which would hold on to a file's bytes."""
    try:
        return load(task)
    except InputError as error:
        return InputError(str(error))


class Survey(NamedTuple):
    """A digest of a picture's pixels, its signature, and its values if it has over 8 bits."""

    digest: bytes
    signature: bytes
    extent: depth.Extent | None


class Frame(NamedTuple, Generic[T]):
    """One image of a stream, with its place among the `Images`."""

    index: int  # type: ignore[assignment]
    sequence: str | None
    time: float | None
    pixels: T


class Overview(NamedTuple):
    """What the whole corpus holds, beside one part of it.

    Attributes:
        classes: the classes in each split.
        objects: those of all labelled objects, some of which may be no image's class.
        label_files: gives the files that look like labels, if none were read.
    """

    classes: Mapping[str, Collection[str]] = MappingProxyType({})
    objects: Collection[str] = ()
    label_files: Callable[[], list[str]] | None = None

    def advice(self) -> str:
        """A sentence that names the files that look like labels, or nothing."""
        found = self.label_files() if self.label_files else []
        flags = " ".join(f"--labels {shlex.quote(path)}" for path in found[:_ADVISED_FILES])
        more = " …" * (len(found) > _ADVISED_FILES)
        return flags and f" If these hold its labels, give {flags}{more}"


@dataclass(frozen=True)
class Images:
    """Images of one source.

    Attributes:
        classes: empty for an image in no class.
        read: gives the bytes of the file with one of the `keys`, from any thread.
        surveys: one for each image, once `readable` has decoded them.
        groups: for each image, what must never stand on both sides of a split.
        grouping: where the groups come from, in words.
        sequences: for each image, the run of frames of one camera that it belongs to. A corpus
            opens with each sequence's frames side by side and in order.
        times: of each frame, in seconds.
        reading: how the source was read.
    """

    source: str
    names: Sequence[str]
    classes: Sequence[str]
    keys: Sequence[Any]
    read: Callable[[Any], bytes]
    pixel_range: PixelRange | None = None
    surveys: Sequence[Survey] = ()
    groups: Sequence[str] | None = None
    grouping: str = ""
    sequences: Sequence[str] | None = None
    times: Sequence[float] | None = None
    reading: Reading = field(default_factory=Reading)
    overview: Overview = field(default_factory=Overview)
    # Parts that are taken from these images share the following with them.
    _surveyed: dict[Any, Survey | InputError] = field(default_factory=dict, repr=False)
    _blank: dict[str, int] = field(default_factory=dict, repr=False, compare=False)
    _turn: threading.Lock = field(default_factory=threading.Lock, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: Iterable[int]) -> Self:
        """The images at `indices`."""
        chosen, lists = list(indices), {name: getattr(self, name) for name in _FOR_EACH_IMAGE}
        taken: dict[str, Any] = {
            name: values and [values[index] for index in chosen] for name, values in lists.items()
        }
        return replace(self, **taken)

    def as_frames(self, sequences: Sequence[str], times: Sequence[float] | None) -> Self:
        """These images as frames. Unless groups are named, each sequence is a group."""
        framed = replace(self, sequences=sequences, times=times)
        if self.grouping in ("", BY_SEQUENCE):
            return replace(framed, groups=sequences, grouping=BY_SEQUENCE)
        return framed

    def frames(self, prepare: Callable[[Image.Image], Any] = np.asarray) -> Iterator[Frame[Any]]:
        """Every image in order, as `prepare` makes it on all cores. Few are in memory at a time.

        One that cannot be read is skipped with a warning.
        """

        def prepared(index: int) -> Any:
            picture = attempt(self.picture, index)
            return picture if isinstance(picture, InputError) else prepare(picture)

        for index, found in enumerate(streamed(prepared, range(len(self)))):
            if isinstance(found, InputError):
                _log.warning("Skipped %s", found)
            else:
                sequence = self.sequences[index] if self.sequences else None
                yield Frame(index, sequence, self.times[index] if self.times else None, found)

    def picture(self, index: int) -> Image.Image:
        """One image in RGB bytes. The first that loses its contrast on the way is reported."""
        decoded = self._decoded(index)
        picture = as_rgb(decoded, self.pixel_range)
        deep = isinstance(decoded, np.ndarray) and not self._blank
        fault = deep and depth.lost_contrast(np.asarray(decoded), self.pixel_range)
        if fault and self._blank.setdefault("first", index) == index:
            _log.warning("%s: %s %s", self.source, self.names[index], fault)
        return picture

    def _decoded(self, index: int) -> Image.Image | np.ndarray:
        key = self.keys[index]
        try:
            return key.decode() if isinstance(key, VideoFrame) else decode(self.read(key))
        except Exception as error:  # damaged files make decoders raise almost anything
            raise InputError(f"{self.source}: {self.names[index]}: {error}") from error

    def pixels(self, indices: Iterable[int], size: int) -> np.ndarray:
        """The images at `indices` as [image, size, size, 3] bytes."""
        # Threads that took turns within one video would make its decoder jump to and fro.
        with self._turn if self.has_video else contextlib.nullcontext():
            return np.stack([resize(self.picture(index), size) for index in indices])

    @functools.cached_property
    def has_video(self) -> bool:
        """Whether any image is a frame of a video."""
        return any(isinstance(key, VideoFrame) for key in self.keys)

    def surveyed(self) -> tuple[Self, list[InputError]]:
        """Decode every image, once. Give those that can be read, and the fault of each other."""
        new = self.take(index for index, key in enumerate(self.keys) if key not in self._surveyed)

        def surveys(indices: range) -> dict[Any, Survey | InputError]:
            return {new.keys[index]: attempt(new._survey, index) for index in indices}

        chunks = new.chunks(1 if self.has_video else _CHECKED_TOGETHER)
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            for part in track(streamed(surveys, chunks), "Checking images", len(chunks)):
                self._surveyed.update(part)
        found = [self._surveyed[key] for key in self.keys]
        kept = {index: one for index, one in enumerate(found) if isinstance(one, Survey)}
        faults = [one for one in found if isinstance(one, InputError)]
        return replace(self.take(kept), surveys=list(kept.values())), faults

    def _survey(self, index: int) -> Survey:
        decoded = self._decoded(index)
        digest = hashlib.sha256(decoded.tobytes()).digest()[:12]
        values = depth.extent(decoded) if isinstance(decoded, np.ndarray) else None
        return Survey(digest, likeness.signature(decoded), values)

    def readable(self) -> Self:
        """The images that can be decoded. Each of the others is named in a warning."""
        kept, faults = self.surveyed()
        for fault in faults:
            _log.warning("Skipped %s", fault)
        if not kept:
            raise InputError(f"{self.source}: none of the {len(self)} images can be read.")
        return kept

    def labelled(self) -> Self:
        """The images that have a class."""
        loose = [name for name, kind in zip(self.names, self.classes, strict=True) if not kind]
        if len(loose) == len(self):
            raise InputError(
                f"{self.source}: {loose[0]} and the images beside it have no class. Put them in "
                "one folder for each class, such as cats/ and dogs/, or list them in --labels."
                + self.overview.advice()
            )
        left_out(loose, "in no class")
        return self.take(index for index, kind in enumerate(self.classes) if kind)

    def class_names(self) -> list[str]:
        """The classes that occur, in alphabetical order."""
        kinds = dict.fromkeys(self.classes)
        return sorted({canonical(kind): kind for kind in kinds}.values(), key=canonical)

    def class_named(self, name: str) -> str:
        """The class that a user means by `name`: 1 also names 1.0, and 0.67 names 0.6666."""
        known, digits = self.class_names(), len(name.partition(".")[2])
        # An object that always shares its images with another critical one is no image's class.
        seen = {spelling(kind) for kinds in self.overview.classes.values() for kind in kinds}
        objects = {spelling(kind): kind for kind in sorted(self.overview.objects)}
        known += [kind for word, kind in objects.items() if word not in seen]
        for same in (
            lambda kind: canonical(kind) == canonical(name),
            lambda kind: spelling(kind) == spelling(name),
            lambda kind: (
                digits > 1 and abs(decimals.parse(kind) - decimals.parse(name)) < 0.1**digits
            ),
        ):
            if len(found := list(filter(same, known))) == 1:
                return found[0]
        raise InputError(
            f"{self.source}: there is no class {name!r}. {suggestion(name, filter(None, known))}"
            + self.overview.advice()
        )

    def labels(self, critical: Iterable[str]) -> np.ndarray:
        """1 for each image of a `critical` class, else 0."""
        known = {canonical(kind) for kind in self.class_names()}
        chosen = set(map(canonical, critical))
        # Another table may spell the run's class 1.0 as 1.
        absent = set(map(spelling, chosen - known))
        chosen |= {kind for kind in known if spelling(kind) in absent}
        return np.array([canonical(kind) in chosen for kind in self.classes], np.int32)

    def chunks(self, length: int) -> list[range]:
        """The indices of all images, `length` at a time."""
        return [range(len(self))[start : start + length] for start in range(0, len(self), length)]


def fingerprint(*parts: Images) -> str:
    """A digest of the images' classes and file names, which moving or zipping them keeps."""
    files = (pair for images in parts for pair in zip(images.classes, images.names, strict=True))
    lines = sorted(canonical(f"{kind}/{name.rpartition('/')[2]}") for kind, name in files)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()
