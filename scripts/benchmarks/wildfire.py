"""The wildfire frames that two benchmarks share, and runs that each leave out one of their sites.

Every run is a call of `training.train`. Only the passes through the frozen backbone and the survey
of the files are remembered from one run to the next. FREDI_FEATURES may name a folder in which
those features (2 GB) stay for later calls.
"""

import contextlib
import csv
import io
import logging
import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import harness
import numpy as np

import fredi_jax as fj
from fredi_jax import training
from fredi_jax._images.images import Images
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from fredi_jax._traces.files.sense import auc
from fredi_jax.models._cost import stage_costs
from fredi_jax.training._choice import candidates, peak
from fredi_jax.training._fitting.heads import stage_features
from fredi_jax.training._views import in_view

SIZES = (96, 160, 224)
MISSING = [{"case": "wildfire smoke", "not run": "its frames or the weights are missing"}]


class Wildfire:
    """All frames in order, with a column of their table in each of `columns`."""

    def __init__(self, data: Path, weights: Path, folder: Path) -> None:
        self.data, self.weights, self.folder = data, weights, folder
        self._store = Path(os.environ.get("FREDI_FEATURES", folder))
        with zipfile.ZipFile(data) as archive:
            (folder / "labels.csv").write_bytes(table := archive.read("labels.csv"))
        self.images = open_splits(data, Reading(folder / "labels.csv"))["all"].readable()
        self._row = {name: row for row, name in enumerate(self.images.names)}
        rows = sorted(csv.DictReader(io.StringIO(table.decode())), key=self._place)
        self.columns = {title: np.array([row[title] for row in rows]) for title in rows[0]}
        self.sites = sorted(set(self.columns["site"].tolist()))

    def _place(self, row: dict[str, str]) -> int:
        return self._row[row["file"]]

    def rows(self, names: Any) -> np.ndarray:
        """The places of these frames among all."""
        return np.array([self._row[name] for name in names])

    def without(
        self, site: str, titles: Sequence[str], **options: Any
    ) -> tuple[training.Run, fj.Traces]:
        """A run that knows these columns and not this `site`, and its traces there."""
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        columns = {title: self.columns[title] for title in ("file", "label", *titles)}
        columns["split"] = np.where(self.columns["site"] == site, "test", "train")
        lines = [columns, *zip(*columns.values(), strict=True)]
        (labels := folder / "labels.csv").write_text("\n".join(map(",".join, lines)))
        options |= {"weights": self.weights, "heads_only": True, "critical": "smoke"}
        with self.remembering():
            run = training.train(self.data, folder / "run", labels=labels, **options)
            return run, training.extract_traces(run, self.data, labels=labels)

    def features(self, model: Any, view: Any, size: int) -> dict[int, np.ndarray]:
        """Of all frames: the pooled features under 0, and the maps of some stages."""
        stages = peak.stages_to_try(stage_costs(model, size))
        files = {stage: self._store / f"{view}_{size}_{stage}.npy" for stage in (0, *stages)}
        if not all(file.exists() for file in files.values()):
            shown = in_view(self.images, view, max(SIZES))
            pooled, maps = stage_features(model, shown, size, np.float32, stages)
            for file, values in zip(files.values(), [pooled, *maps], strict=True):
                np.save(file, values)
        return {stage: np.load(file, mmap_mode="r") for stage, file in files.items()}

    @contextlib.contextmanager
    def remembering(self) -> Iterator[None]:
        """Have training look up what it would compute of these frames."""

        def named_view(images: Images, view: str, size: int, kept: Sequence[int]) -> Images:
            return replace(images.take(kept), source=view)

        def features(model: Any, images: Images, size: int, _: Any, mapped: Any) -> Any:
            stored, rows = self.features(model, images.source, size), self.rows(images.names)
            return stored[0][rows], [stored[stage][rows] for stage in mapped]

        def surveyed(images: Images) -> Any:
            surveys = [self.images.surveys[row] for row in self.rows(images.names)]
            return replace(images, surveys=surveys), []

        with (
            mock.patch.multiple(candidates, in_view=named_view, stage_features=features),
            mock.patch.object(Images, "surveyed", surveyed),
        ):
            yield


@contextlib.contextmanager
def opened() -> Iterator[Wildfire | None]:
    """The frames in FREDI_DATA, if they are there."""
    logging.getLogger("fredi_jax").setLevel(logging.ERROR)
    data, weights = harness.data_file("smoke.zip"), harness.data_file(harness.WEIGHTS)
    with tempfile.TemporaryDirectory() as folder:
        yield Wildfire(data, weights, Path(folder)) if data and weights else None


def printed_and_found(run: training.Run, traces: fj.Traces) -> harness.Row:
    """The AUC and the TPR (budget 0.5, half critical) that training prints, and that are found."""
    assert run.choice is not None
    curve = next(iter(run.choice.curves), None)
    point = fj.frontier(traces, prevalence=0.5, grid="quantiles").at(budget=0.5)
    figures = {
        "AUC": (
            run.auc[-1],
            run.intervals.get("auc"),
            auc(traces.margins[:, -1], traces.labels > 0),
        ),
        "TPR": (
            curve.tpr[0][0] if curve else np.nan,
            curve and curve.intervals and curve.intervals[0][0],
            point.tpr,
        ),
    }
    row: harness.Row = {}
    for name, (printed, interval, found) in figures.items():
        row[f"printed {name}"], row[f"found {name}"] = printed, found
        for kind in ("average", "one_group"):
            ends = getattr(interval, kind, None)
            row[f"{name}, {kind.replace('_', ' ')}"] = ends and "{:.2f} to {:.2f}".format(*ends)
    return row
