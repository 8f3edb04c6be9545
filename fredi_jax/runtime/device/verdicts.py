"""Streams of images through a run or an export. JAX is imported only for a run."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.functions import names_function
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax.runtime.device import viewing
from fredi_jax.runtime.device.offload import Offload, Verdict
from fredi_jax.runtime.device.onnx.description import Pair
from fredi_jax.runtime.device.onnx.exported import Exported
from fredi_jax.runtime.device.onnx.runners import EVERY_EXIT
from fredi_jax.training._views import Background

if TYPE_CHECKING:
    from fredi_jax.training import Run


def verdicts(
    gate: "Run | Exported", images: viewing.Source, pair: Pair, in_view: bool = False
) -> Iterator[tuple[int, Verdict]]:
    """The index and the verdict of each readable image, in any order. See `viewing.shown`."""
    if isinstance(gate, Exported):
        outcomes = track(_outcomes(gate, images, pair), "Screening", len(images))
        return ((index, verdict) for index, verdict, _ in outcomes)
    from fredi_jax.runtime.device import engine

    pictures = track(viewing.shown(gate._record, images, in_view), "Screening", len(images))
    return engine.verdicts(gate, pictures, len(images), pair)


def all_margins(gate: "Run | Exported", images: Images) -> np.ndarray:
    """The margin of each image at every exit. All images must be readable."""
    if isinstance(gate, Exported):
        outcomes = track(_outcomes(gate, images, EVERY_EXIT), "Traces", len(images))
        return np.array([margins for _, _, margins in outcomes])
    from fredi_jax.runtime.device import engine

    return engine.margins(gate, track(viewing.shown(gate._record, images), "Traces", len(images)))


def _outcomes(
    gate: Exported, images: viewing.Source, pair: Pair
) -> Iterator[tuple[int, Verdict, Sequence[float]]]:
    """Pictures run on all cores, and frames one by one, as each needs the background before it."""
    run: Any = partial(gate._runner.run, pair=pair)
    if gate._record.view == "picture":
        for index, _, _, (verdict, margins, _) in images.frames(run):
            yield index, verdict, margins
        return
    background = Background()
    for index, sequence, time, pixels in images.frames(np.asarray):
        background.expect(pixels.shape, sequence, time)
        verdict, margins, background.value = run(pixels, background=background.value)
        yield index, verdict, margins


def backbone_of(gate: "Run | Exported") -> str:
    """What two models must share for one to resume from the other's feature maps."""
    if isinstance(gate, Exported):
        return gate._description.backbone
    from fredi_jax.runtime.device.stages import compiled

    return compiled(gate).backbone


def pointer(gate: "Run | Exported") -> Callable[[Offload], tuple[float, float] | None]:
    """Gives the place that an offload's head points at; None for an export of format 1."""
    if isinstance(gate, Exported):
        heads = gate._description.head_weights()
    else:
        from fredi_jax.runtime.device.stages import compiled

        heads = compiled(gate).head_weights
    # Padded as in PyTorch, a strided layer centres each output on the first input of its cell.
    # Flax's layers centre it on the last input or, if they pool, on the middle.
    offset = 0.75 if names_function(gate._record.recipe.model) else 0
    return partial(Offload.place, heads=heads, offset=offset)
