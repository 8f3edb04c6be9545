"""`screen`: a trained model on a device, stopping each image at its exit.

JAX is imported only for a run, and not for an exported file.
"""

import logging
import math
import numbers
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.layout import checked_split
from fredi_jax._images.reading import NONE, LabelFiles, Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._network.files.schema import DEFAULTS
from fredi_jax.runtime.device import viewing
from fredi_jax.runtime.device.arrays import Arrays
from fredi_jax.runtime.device.offload import MapStore
from fredi_jax.runtime.device.onnx.description import Pair
from fredi_jax.runtime.device.onnx.exported import Exported, as_gate
from fredi_jax.runtime.device.screening import Screening
from fredi_jax.runtime.device.thresholds import BOTH_NEEDED, as_margins, own_thresholds
from fredi_jax.runtime.device.verdicts import backbone_of, pointer, verdicts

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.training import Run

_log = logging.getLogger(__name__)


def screen(
    run: "Run | Exported | PathLike",
    images: Any,
    low: float | None = None,
    high: float | None = None,
    *,
    margins: bool = False,
    split: str = "test",
    payload_bits: float = DEFAULTS["payload_bits"],
    sheet: PathLike | None = None,
    model: "str | Builder | None" = None,
    labels: LabelFiles = None,
    label_column: str | None = None,
    ignore: str | Sequence[str] | None = None,
    sequences: str | None = None,
    fps: float | None = None,
) -> Screening:
    """Run a model from exit to exit, and stop each image at the one that `decide` gives it.

    Pass the same `Run` or `Exported` to later calls: it keeps what was compiled. For live frames,
    use a `Camera`.

    Args:
        run: a `Run` or its folder, which runs in JAX; or an `Exported`, its file or its folder,
            which runs in ONNX Runtime.
        images: an image or a video, a folder or zip with or without class folders, or `tfds:NAME`;
            or RGB bytes of any size, as one [height, width, 3] array or several. A run in the
            change view takes several as one camera's frames, in order. A run with a pixel range
            also takes arrays of its camera's own values, in colour or grey.
        low: the threshold at or below which an image is normal. An export has its own. For a run
            on video or other sequences, 0.1 and 0.9 stand in with a warning, as in a `Camera`.
        high: the threshold at or above which an image is critical.
        margins: whether the thresholds are margins, and not probabilities.
        split: the split folder to take, if there are any.
        payload_bits: the scenario's payload, which each offload is compared with.
        sheet: draw the critical images to this .png, .pdf or .svg, as `Screening.sheet` does.
        model: for a run of your own network, its builder.
        labels: files that give each image's class, as in `train`.
        label_column: the title or number of their column of classes.
        ignore: globs of files and folders to leave out, beside those that training left out.
        sequences: what names each frame's sequence: a column of `labels`, "folder", a regular
            expression or "none". By default as the run was trained. A video is a sequence.
        fps: the frames to take from a second of video; by default as the run was trained.

    Returns:
        Each image's decision, exit and offload, and with sequences the incidents.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> runtime.screen(run, photos, low=0.2, high=0.8)  # doctest: +ELLIPSIS
        <Screening: 30 images, 20 critical, saving ...>
    """
    pair = as_margins(low, high, margins)
    if not (isinstance(payload_bits, numbers.Real) and 0 < payload_bits < math.inf):
        raise InputError(f"payload_bits must be a positive number, but is {payload_bits}.")
    if sheet is not None:
        from fredi_jax._base.figures import check_figure_path

        check_figure_path(sheet)
    split = checked_split(split)
    reading = Reading(labels, label_column, ignore, sequences=sequences, fps=fps)
    gate = as_gate(run, model)
    record = gate._record
    source: viewing.Source
    if isinstance(images, str | os.PathLike):
        if Path(images).is_file() and not zipfile.is_zipfile(images):
            reading = reading.replace(groups=NONE)  # one picture or video has no groups to find
        splits = open_splits(images, reading.after(record.trained))
        source = choose_split(splits, split)
        if split not in (*splits, "test"):
            _log.warning("%s has no %s split, so all of it is screened.", images, split)
    elif reading != Reading():
        raise InputError("labels, ignore, sequences and fps are for files. Leave them out here.")
    else:
        source = Arrays(images, record.recipe.pixel_range, as_frames=record.view == "change")
    viewing.check_suits(record, source)
    if pair is None and not (isinstance(gate, Exported) or source.sequences):
        raise InputError(BOTH_NEEDED)
    result = screen_images(gate, source, pair or own_thresholds(gate), payload_bits)
    if sheet is not None:
        result.sheet(sheet)
    return result


def screen_images(
    gate: "Run | Exported",
    images: viewing.Source,
    pair: Pair,
    payload_bits: float = DEFAULTS["payload_bits"],
    in_view: bool = False,
) -> Screening:
    """`screen` for an open source, with margins as thresholds. `in_view` is `verdicts`'s."""
    exits, margins = np.full(len(images), -1, np.int64), np.zeros(len(images))
    scales, places = np.zeros(len(images), np.float32), np.full((len(images), 2), np.nan)
    maps, rows, point = MapStore(np.int8), {}, pointer(gate)
    for index, (exit, margin, offload) in verdicts(gate, images, pair, in_view):
        exits[index], margins[index] = exit, margin
        if offload:
            rows[index], scales[index] = maps.append(offload.values), offload.scale
            places[index] = point(offload) or np.nan
    kept = np.flatnonzero(exits >= 0)
    if not len(kept):
        raise InputError(f"{images.source}: No image can be read.")

    def of_kept(values: Sequence[Any] | None) -> Any:
        return values and tuple(values[index] for index in kept.tolist())

    return Screening(
        names=of_kept(images.names),
        classes=of_kept(images.classes),
        skipped=tuple(images.names[index] for index in np.flatnonzero(exits < 0).tolist()),
        exit=exits[kept],
        margin=margins[kept],
        macs=gate.macs,
        full_macs=gate.full_macs,
        payload_bits=float(payload_bits),
        sequences=of_kept(images.sequences),
        times=np.array(images.times, float)[kept] if images.times else None,
        place=places[kept],
        _maps=maps,
        _rows={image: rows[index] for image, index in enumerate(kept.tolist()) if index in rows},
        _scale=scales[kept],
        _backbone=backbone_of(gate),
        _picture=lambda image: images.picture(int(kept[image])),
    )
