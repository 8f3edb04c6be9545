"""`extract_traces` for runs and exported files alike. JAX is imported only for a run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fredi_jax._base.files import PathLike
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images, streamed
from fredi_jax._traces.traces import Traces
from fredi_jax.runtime.device.onnx.exported import Exported, as_exported
from fredi_jax.training._tracing import traces_of

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.training import Run


def extract_traces(
    run: "Run | Exported | PathLike",
    data: PathLike,
    *,
    split: str = "test",
    model: "str | Builder | None" = None,
    labels: PathLike | None = None,
    label_column: str | None = None,
    ignore: str | Sequence[str] | None = None,
) -> Traces:
    """`training.extract_traces`, which here also takes an `Exported` or its .onnx file.

    Such a file runs in ONNX Runtime on all cores, and every image goes through all its exits.
    """
    exported = as_exported(run, model)
    if exported is None:
        from fredi_jax.training import _extract

        return _extract.extract_traces(
            run,
            data,
            split=split,
            model=model,
            labels=labels,
            label_column=label_column,
            ignore=ignore,
        )

    def margins(images: Images) -> np.ndarray:
        rows = streamed(lambda index: exported._margins(images.picture(index)), range(len(images)))
        return np.array(list(track(rows, "Traces", len(images))), np.float64)

    record = exported._record
    traces = traces_of(
        record,
        data,
        split=split,
        reading=record.reading(labels, label_column, ignore),
        macs=exported.macs,
        full_macs=exported.full_macs,
        margins=margins,
    )
    traces.provenance["export"] = {"file": exported.path.name, "int8": exported.int8}
    return traces
