"""`extract_traces`: what a trained model says of each image at each exit."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from flax import nnx

from fredi_jax._base.cluster import over_devices
from fredi_jax._base.files import PathLike
from fredi_jax._images.decoding import resize
from fredi_jax._images.images import Images
from fredi_jax._traces.traces import Traces
from fredi_jax.models._backbone import Pixels
from fredi_jax.models._builders import Builder
from fredi_jax.models._exits import passes
from fredi_jax.models._operations import full_precision
from fredi_jax.training import _tracing
from fredi_jax.training._fitting import mesh
from fredi_jax.training._fitting.heads import inference_batch_size
from fredi_jax.training._runs.run import Run, as_run
from fredi_jax.training._scores import Margins


def extract_traces(
    run: Run | PathLike,
    data: PathLike,
    *,
    split: str = "test",
    model: str | Builder | None = None,
    labels: PathLike | None = None,
    label_column: str | int | None = None,
    ignore: str | Sequence[str] | None = None,
) -> Traces:
    """The traces of a run on labelled images, with each image's name and class.

    Args:
        run: a `Run` or its folder.
        data: any source that `train` takes.
        split: train, val or test. Without a val folder, val is the part that `train` holds out
            and train is the rest. A corpus without split folders is all test images.
        model: for the folder of a run of your own network, its builder.
        labels: a table that gives each file's class, in place of class folders.
        label_column: the title or number of that table's column of classes.
        ignore: globs of files and folders to leave out, beside those that training left out.
    """
    run = as_run(run, model)
    return _tracing.traces_of(
        run._record,
        data,
        split=split,
        reading=run._record.reading(labels, label_column, ignore),
        macs=run.macs,
        full_macs=run.full_macs,
        margins=partial(_margins, run),
    )


def _margins(run: Run, images: Images) -> Margins:
    def pixels(indices: np.ndarray) -> dict[int, np.ndarray]:
        pictures = [images.picture(index) for index in indices]
        return {size: np.stack([resize(x, size) for x in pictures]) for size in passes(run.exits)}

    graph, state = nnx.split(run.model)
    forward = jax.jit(_logits, static_argnums=0, out_shardings=over_devices())
    logits = mesh.map_batches(
        partial(forward, graph, mesh.replicate(state)),
        pixels,
        np.empty((len(images), run.model.exits, 2), np.float32),
        inference_batch_size(),
        "Traces",
    )
    return np.subtract(logits[..., 1], logits[..., 0], dtype=np.float64)


def _logits(graph: nnx.GraphDef, state: nnx.State, pixels: dict[int, Pixels]) -> jax.Array:
    with full_precision():
        return nnx.merge(graph, state)(pixels)
