"""`screen`: a trained model on a device, stopping each image at its exit.

JAX is imported only for a run, and not for an exported file.
"""

import logging
import math
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images, streamed
from fredi_jax._images.layout import checked_split
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._network.files.schema import DEFAULTS
from fredi_jax._search.question.rule import checked_pair, to_margin
from fredi_jax.runtime.device.arrays import as_rgb_bytes, checked_arrays
from fredi_jax.runtime.device.offload import Verdict
from fredi_jax.runtime.device.onnx.exported import Exported, as_exported, as_float32
from fredi_jax.runtime.device.screening import Screening

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.training import Run

_log = logging.getLogger(__name__)
_LOADED_TOGETHER = 8

Pair = tuple[float, float]  # margins


def screen(
    run: "Run | Exported | PathLike",
    images: Any,
    low: float | None = None,
    high: float | None = None,
    *,
    margins: bool = False,
    split: str = "test",
    payload_bits: float = DEFAULTS["payload_bits"],
    model: "str | Builder | None" = None,
    labels: PathLike | None = None,
    label_column: str | None = None,
    ignore: str | Sequence[str] | None = None,
) -> Screening:
    """Run a model from exit to exit, and stop each image at the one that `decide` gives it.

    Pass the same `Run` or `Exported` to later calls: it keeps what was compiled.

    Args:
        run: a `Run` or its folder, which runs in JAX; or an `Exported` or its .onnx file, which
            runs in ONNX Runtime.
        images: an image file, a folder or zip with or without class folders, or `tfds:NAME`; or
            RGB bytes of any size, as one [height, width, 3] array or several. A run with a pixel
            range also takes arrays of its camera's own values, in colour or grey.
        low, high: the thresholds, as probabilities or, with `margins`, as margins. An exported
            file has its own.
        split: the split folder to take, if there are any.
        payload_bits: the scenario's payload, which each offload is compared with.
        model: for a run of your own network, its builder.
        labels, label_column, ignore: how to read the images, as in `train`.
    """
    pair = None
    if low is not None and high is not None:
        given = checked_pair(low, high, margins)
        pair = tuple((given if margins else to_margin(given)).tolist())
    if not (isinstance(payload_bits, numbers.Real) and 0 < payload_bits < math.inf):
        raise InputError(f"payload_bits must be a positive number, but is {payload_bits}.")
    split = checked_split(split)
    gate: Run | Exported | None = as_exported(run, model)
    if pair is None:
        pair = _own_thresholds(gate if low is high else None)
    if gate is None:
        from fredi_jax.training._runs.run import as_run

        gate = as_run(run, model)
    reading = gate._record.reading(labels, label_column, ignore)
    if isinstance(images, str | os.PathLike):
        source = choose_split(open_splits(images, reading), split)
        return screen_images(gate, source, *pair, payload_bits)
    if labels or ignore:
        raise InputError("labels and ignore name files. Leave them out for arrays.")
    arrays = checked_arrays(images, reading.pixel_range)
    names = list(map(str, range(len(arrays))))

    def picture(index: int) -> np.ndarray:
        return as_rgb_bytes(arrays[index], reading.pixel_range)

    return _screen(gate, picture, names, [""] * len(names), pair, payload_bits)


def screen_images(
    run: "Run | Exported", images: Images, low: float, high: float, payload_bits: float
) -> Screening:
    """`screen` for an open source, with margins as thresholds."""
    return _screen(run, images.picture, images.names, images.classes, (low, high), payload_bits)


def backbone_of(run: "Run | Exported") -> str:
    """What two models must share for one to resume from the other's feature maps."""
    if isinstance(run, Exported):
        return run._description.backbone
    from fredi_jax.runtime.device.stages import compiled

    return compiled(run).backbone


def _own_thresholds(exported: Any) -> Pair:
    if exported is None:
        raise InputError(
            "Give both thresholds (--thresholds LOW HIGH), which fredi thresholds finds. "
            "Only an exported file has its own."
        )
    if exported._description.placeholder_thresholds:
        _log.warning(
            "%s was exported without thresholds, so these are placeholders. "
            "fredi traces and fredi thresholds find some that suit your budget.",
            exported.path,
        )
    return exported.thresholds


def _screen(
    run: "Run | Exported",
    picture: Callable[[int], Any],
    names: Sequence[str],
    classes: Sequence[str],
    pair: Pair,
    payload_bits: float,
) -> Screening:
    faults: dict[int, InputError] = {}

    def each(work: Callable[[Any], Any]) -> Iterator[Any]:
        for index, found in enumerate(
            track(_worked(work, picture, len(names)), "Screening", len(names))
        ):
            if not isinstance(found, InputError):
                yield found
                continue
            faults[index] = found
            if len(faults) == len(names):
                raise InputError(f"No image can be read. {found}")
            _log.warning("Skipped %s", found)

    if isinstance(run, Exported):
        verdicts: list[Verdict] = list(each(partial(run._verdict, as_float32(*pair))))
    else:
        from fredi_jax.runtime.device import engine

        found = dict(engine.verdicts(run, each(partial(engine.at_sizes, run)), len(names), *pair))
        verdicts = [found[image] for image in range(len(found))]
    kept = [index for index in range(len(names)) if index not in faults]
    return Screening(
        names=tuple(names[index] for index in kept),
        classes=tuple(classes[index] for index in kept),
        skipped=tuple(names[index] for index in faults),
        exit=np.array([verdict.exit for verdict in verdicts], np.int64),
        margin=np.array([verdict.margin for verdict in verdicts], np.float64),
        macs=run.macs,
        full_macs=run.full_macs,
        payload_bits=float(payload_bits),
        _offloads={image: x.offload for image, x in enumerate(verdicts) if x.offload},
        _backbone=backbone_of(run),
    )


def _worked(work: Callable[[Any], Any], picture: Callable[[int], Any], count: int) -> Iterable[Any]:
    """What `work` makes of each picture, on all cores, or why there is no picture."""

    def attempt(index: int) -> Any:
        try:
            return work(picture(index))
        except InputError as error:
            return error

    if count == 1:
        return [attempt(0)]
    length = min(_LOADED_TOGETHER, -(-count // (os.cpu_count() or 1)))
    chunks = (range(count)[start : start + length] for start in range(0, count, length))
    return (x for chunk in streamed(lambda part: list(map(attempt, part)), chunks) for x in chunk)
