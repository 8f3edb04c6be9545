"""`Images`: a list of images with their classes, whose pixels are read only when needed."""

import hashlib
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import grain
import numpy as np
from PIL import Image

from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._base.progress import track
from fredi_jax._images.decoding import decode, resize
from fredi_jax._images.layout import canonical

T = TypeVar("T")

_log = logging.getLogger(__name__)
_THREADS = 8
_CHECKED_TOGETHER = 64


def streamed(load: Callable[[Any], T], tasks: Sequence[Any]) -> Iterator[T]:
    """`map(load, tasks)` through Grain, whose threads work a few tasks ahead."""
    options = grain.ReadOptions(num_threads=_THREADS, prefetch_buffer_size=_THREADS)
    yield from grain.MapDataset.source(tasks).map(load).to_iter_dataset(options)


@dataclass(frozen=True)
class Images:
    """Images of one source. `read(key)` gives the bytes of a file, from any thread."""

    source: str
    names: Sequence[str]
    classes: Sequence[str]  # empty for an image in no class
    keys: Sequence[Any]
    read: Callable[[Any], bytes]

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: Iterable[int]) -> Self:
        """The images at `indices`."""
        chosen = list(indices)
        return replace(
            self,
            names=[self.names[index] for index in chosen],
            classes=[self.classes[index] for index in chosen],
            keys=[self.keys[index] for index in chosen],
        )

    def picture(self, index: int) -> Image.Image:
        """One image, decoded."""
        try:
            return decode(self.read(self.keys[index]))
        except Exception as error:  # damaged files make decoders raise almost anything
            raise InputError(f"{self.source}: {self.names[index]}: {error}") from error

    def pixels(self, indices: Iterable[int], size: int) -> np.ndarray:
        """The images at `indices` as [image, size, size, 3] bytes."""
        return np.stack([resize(self.picture(index), size) for index in indices])

    def batches(self, size: int, batch_size: int) -> Iterator[np.ndarray]:
        """The `pixels` of all images in order; the last batch may be short."""
        return streamed(lambda indices: self.pixels(indices, size), self.chunks(batch_size))

    def readable(self) -> Self:
        """The images that can be decoded. Each of the others is named in a warning."""

        def faults(indices: range) -> list[tuple[int, str]]:
            found = []
            for index in indices:
                try:
                    self.picture(index)
                except InputError as error:
                    found.append((index, str(error)))
            return found

        chunks, skipped = self.chunks(_CHECKED_TOGETHER), set()
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            for found in track(streamed(faults, chunks), "Checking images", len(chunks)):
                for index, fault in found:
                    _log.warning("Skipped %s", fault)
                    skipped.add(index)
        if len(skipped) == len(self):
            raise InputError(f"{self.source}: none of the {len(self)} images can be read.")
        return self.take(index for index in range(len(self)) if index not in skipped)

    def labelled(self) -> Self:
        """The images that have a class."""
        loose = [name for name, kind in zip(self.names, self.classes, strict=True) if not kind]
        if len(loose) == len(self):
            raise InputError(
                f"{self.source}: {loose[0]} and the images beside it have no class. "
                "Put them in one folder for each class, such as cats/ and dogs/."
            )
        if loose:
            _log.warning("Left out %d image(s) in no class, such as %s.", len(loose), loose[0])
        return self.take(index for index, kind in enumerate(self.classes) if kind)

    def class_names(self) -> list[str]:
        """The classes that occur, in alphabetical order."""
        return sorted({canonical(kind): kind for kind in self.classes}.values(), key=canonical)

    def class_named(self, name: str) -> str:
        """The class that a user means by `name`."""
        known = self.class_names()
        for kind in known:
            if canonical(kind) == canonical(name):
                return kind
        raise InputError(f"{self.source}: there is no class {name!r}. {suggestion(name, known)}")

    def labels(self, critical: Iterable[str]) -> np.ndarray:
        """1 for each image of a `critical` class, else 0."""
        chosen = set(map(canonical, critical))
        return np.array([canonical(kind) in chosen for kind in self.classes], np.int32)

    def chunks(self, length: int) -> list[range]:
        """The indices of all images, `length` at a time."""
        return [range(len(self))[start : start + length] for start in range(0, len(self), length)]


def fingerprint(*parts: Images) -> str:
    """A digest of the images' classes and file names, which moving or zipping them keeps."""
    files = (pair for images in parts for pair in zip(images.classes, images.names, strict=True))
    lines = sorted(canonical(f"{kind}/{name.rpartition('/')[2]}") for kind, name in files)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()
