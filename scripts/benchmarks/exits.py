"""Chosen exits beside the exits by depth and single exits, on images that training never saw.

Every run is `--heads-only --sizes 96,160,224` on at most 2,000 images. Thresholds are chosen on
half of the test images and scored on the other half, for 10 splits. All rivals have the same kind
of head, fitted on the same images. Near twins stay on one side of every split, but in the one case
that says otherwise. FREDI_CORPORA may name some of the cases, with commas between.
"""

import importlib.util
import logging
import os
import tempfile
import time
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import edge
import harness
import numpy as np

import fredi_jax as fj
from fredi_jax import training
from fredi_jax._base import groups
from fredi_jax._images import twins
from fredi_jax._images.images import Images
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from fredi_jax.models._cost import cumulative_macs, stage_costs
from fredi_jax.models._exits import Exit, by_depth, spelled
from fredi_jax.training._choice import place as _choice
from fredi_jax.training._choice.linear import calibration
from fredi_jax.training._fitting.heads import stage_columns, stage_features

SIZES, SAVING, PREVALENCES, SPLITS = (96, 160, 224), 0.7, (0.5, 0.05), 10


class Corpus(NamedTuple):
    data: Path
    critical: str
    labels: Path | None = None
    groups: str | None = None


def label_table(folder: Path, rows: Sequence[tuple[str, ...]]) -> Path:
    (path := folder / "labels.csv").write_text(
        "\n".join(map(",".join, [("file", "label", "split")[: len(rows[0])], *rows]))
    )
    return path


def split_by_twins(corpus: Corpus, count: int) -> Corpus:
    """Some images of a corpus without splits; two fifths of their groups are for the test."""
    assert corpus.labels is not None
    random, reading = np.random.default_rng(0), Reading(corpus.labels, groups=corpus.groups)
    images = open_splits(corpus.data, reading)["all"]
    [images] = twins.joined(images.take(random.permutation(len(images))[: 2 * count]).readable())
    group = groups.codes(images.groups, len(images))
    fold = groups.folds(group, images.labels([corpus.critical]), 5, random)
    splits = np.where(fold < 2, "test", "train").tolist()
    rows = list(zip(images.names, images.classes, splits, strict=True))
    return corpus._replace(labels=label_table(corpus.labels.parent, rows))


def cats_and_dogs(folder: Path, count: int) -> Corpus | None:
    if not (data := harness.data_file("cats_dogs.zip")):
        return None
    splits, rows = open_splits(data), []
    for split, images in splits.items():
        some = np.random.default_rng(0).permutation(len(images))[:count]
        rows += [(images.names[at], images.classes[at], split) for at in some]
    return Corpus(data, "dogs", label_table(folder, rows))


def solar_cells(folder: Path, count: int) -> Corpus | None:
    """The cells that are surely sound or surely defective."""
    if not (package := importlib.util.find_spec("elpv_dataset")):
        return None
    data = Path(str(package.origin)).parent / "data"
    cells = [line.split() for line in (data / "labels.csv").read_text().splitlines()]
    sure = [(name, chance) for name, chance, _ in cells if float(chance) in (0, 1)]
    return split_by_twins(Corpus(data, "1.0", label_table(folder, sure)), count)


def tiles(folder: Path, count: int, groups: str | None = None) -> Corpus | None:
    """Magnetic tiles with any defect. Most were shot at several exposures."""
    if not (data := harness.data_file("tiles.zip")):
        return None
    names = [name for name in zipfile.ZipFile(data).namelist() if name.endswith(".jpg")]
    rows = [(name, "sound" if name.startswith("MT_Free") else "defect") for name in names]
    return split_by_twins(Corpus(data, "defect", label_table(folder, rows), groups), count)


def fashion(folder: Path, count: int) -> Corpus | None:
    """Shirts, a tenth of the images, among nine other kinds of clothing."""
    if not edge.FOLDER.is_dir():
        return None
    edge.write_split(folder / "data/train", "train", count)
    edge.write_split(folder / "data/test", "t10k", count)
    return Corpus(folder / "data", "shirt")


CASES: dict[str, tuple[Callable[[Path, int], Corpus | None], str]] = {
    "cats and dogs": (cats_and_dogs, "mobilenet_v2"),
    "solar cells": (solar_cells, "mobilenet_v2"),
    "tiles": (tiles, "mobilenet_v2"),
    "tiles with twins apart": (partial(tiles, groups="none"), "mobilenet_v2"),
    "Fashion-MNIST": (fashion, "mobilenet_v2"),
    "cats and dogs with ResNet-18": (cats_and_dogs, "resnet18"),
}


def held_out(traces: fj.Traces, prevalence: float, group: np.ndarray) -> np.ndarray:
    """Rows of the TPR, load and saving on the other half, for each split."""
    random, scores = np.random.default_rng(0), []
    masks = [groups.halves(group, traces.labels, random) for _ in range(SPLITS)]
    halves = [(np.flatnonzero(mask), np.flatnonzero(~mask)) for mask in masks]
    known = [traces.take(half) for half, _ in halves]
    curves = fj.frontier(known, prevalence=prevalence, min_saving=SAVING)
    for split, (_, other) in enumerate(halves):
        point = curves[split].at(budget=prevalence)
        if point.margin_low is None:
            scores.append((0.0, 0.0, np.nan))
            continue
        scored = fj.evaluate(traces.take(other), point)
        scores.append((scored.tpr, scored.load, scored.saving))
    return np.transpose(scores)


def rivals(run: training.Run, found: Any, test: Images) -> dict[str, fj.Traces]:
    """The test traces of the exits by depth, and of each single exit that saves enough."""
    [heads], [candidates] = found.heads.values(), found.candidates.values()
    left_out = candidates.take(~found.validating)
    costs, margins = {size: stage_costs(run.model, size) for size in SIZES}, {}
    columns = stage_columns(run.model.channels)
    for size in SIZES:
        features, _ = stage_features(run.model, test, size, np.float32)
        for exit, own in zip(by_depth(size, len(columns)), columns, strict=True):
            scale, offset = calibration(left_out.margins[exit], left_out.labels)
            margins[exit] = scale * heads[exit].mean(features[:, own]) + offset

    def traces(exits: tuple[Exit, ...]) -> fj.Traces:
        stacked = np.column_stack([margins[exit] for exit in exits])
        macs, truth = cumulative_macs(exits, costs), test.labels(run.recipe.critical)
        return fj.Traces.from_margins(stacked, truth, macs, full_macs=run.full_macs)

    singles = {spelled([exit]): traces((exit,)) for exit in margins}
    cheap = {k: x for k, x in singles.items() if x.macs[0] <= (1 - SAVING) * run.full_macs}
    return {"by depth": traces(by_depth(max(SIZES), len(columns))), **cheap}


def compare(
    case: str, corpus: Corpus, model: str, weights: object, folder: Path
) -> list[harness.Row]:
    seen: list[Any] = []
    fit_heads = _choice.fit_heads

    def keeping_heads(*arguments: Any) -> Any:
        seen.append(fit_heads(*arguments))
        return seen[0]

    options: dict[str, Any] = {"model": model, "weights": weights, "critical": corpus.critical}
    start = time.perf_counter()
    with mock.patch.object(_choice, "fit_heads", keeping_heads):
        run = training.train(
            corpus.data,
            folder / "run",
            labels=corpus.labels,
            groups=corpus.groups,
            heads_only=True,
            sizes=SIZES,
            **options,
        )
    seconds = time.perf_counter() - start
    chosen = training.extract_traces(run, corpus.data, labels=corpus.labels)
    test = open_splits(corpus.data, Reading(corpus.labels))["test"].labelled()
    others, rows = rivals(run, seen[0], test), []
    group = groups.codes(chosen.groups, chosen.events)
    assert run.choice is not None
    printed = [row[run.choice.savings.index(SAVING)] for row in run.choice.curves[0].tpr]
    for prevalence in PREVALENCES:
        tpr, load, saving = held_out(chosen, prevalence, group)
        scores = {name: held_out(x, prevalence, group)[0].mean() for name, x in others.items()}
        depth, single = scores.pop("by depth"), max(scores, key=lambda name: scores[name])
        rows.append(
            {
                "case": f"{case}, {prevalence:.0%} critical",
                "exits": spelled(run.exits),
                "training s": seconds,
                "critical test images": int(chosen.labels.sum()),
                "TPR": tpr.mean(),
                "TPR that training printed": printed[PREVALENCES.index(prevalence)],
                "deviation of a split": tpr.std(ddof=1),
                "load": load.mean(),
                "saving": saving.mean(),
                "by depth": depth,
                "plain at 96 px": scores[f"{SIZES[0]}:{len(run.model.stages)}"],
                "best single exit in hindsight": f"{scores[single]:.3f} ({single})",
            }
        )
    return rows


def measure(quick: bool) -> list[harness.Row]:
    logging.getLogger("fredi_jax").setLevel(logging.ERROR)
    rows: list[harness.Row] = []
    for case in os.environ.get("FREDI_CORPORA", ",".join(CASES)).split(","):
        make, model = CASES[case]
        weights = (
            harness.data_file(harness.WEIGHTS) if model != "resnet18" else "timm/resnet18.a1_in1k"
        )
        with tempfile.TemporaryDirectory() as scratch:
            if weights and (corpus := make(Path(scratch), 400 if quick else 2000)):
                rows += compare(case, corpus, model, weights, Path(scratch))
            else:
                rows.append({"case": case, "not run": "its images or weights are missing"})
    return rows


if __name__ == "__main__":
    harness.main(measure)
