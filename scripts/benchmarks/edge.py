"""The edge classifier on Fashion-MNIST: hybrid beside classical, and cloud beside single servers.

Devices screen at the thresholds that the validation images give for budget 0.45. Servers learn
from the offloaded training images. FREDI_FASHION names the folder of the four IDX files; by default
it is that of Debian's dataset-fashion-mnist.
"""

import gzip
import os
import tempfile
from pathlib import Path
from typing import Any

import harness
import numpy as np
from PIL import Image

import fredi_jax as fj
from fredi_jax import training
from fredi_jax.runtime import EdgeClassifier, Received
from fredi_jax.runtime.edge.cloud import log_shares
from fredi_jax.runtime.edge.schedule import Schedule

FOLDER = Path(os.environ.get("FREDI_FASHION", "/usr/share/datasets/fashion-mnist"))
CLASSES = "top trouser pullover dress coat sandal shirt sneaker bag ankle_boot".split()  # noqa: SIM905
# The share of each critical class that each of three servers receives. False alarms are even.
SHARES = {
    "sandal": (0.9, 0.05, 0.05),
    "sneaker": (0.05, 0.9, 0.05),
    "ankle_boot": (0.05, 0.05, 0.9),
    "bag": (0.6, 0.3, 0.1),
}
SIZE, BUDGET, ROUNDS, EPOCHS = 64, 0.45, 12, 1


def write_split(folder: Path, prefix: str, count: int) -> None:
    def read(name: str, header: int) -> np.ndarray:
        content = gzip.decompress((FOLDER / f"{prefix}-{name}-ubyte.gz").read_bytes())
        return np.frombuffer(content, np.uint8, offset=header)

    pictures, labels = read("images-idx3", 16).reshape(-1, 28, 28), read("labels-idx1", 8)
    for number in range(count):
        path = folder / CLASSES[labels[number]] / f"{number}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pictures[number]).save(path)


def uneven(events: Received, seed: int) -> list[Received]:
    random = np.random.default_rng(seed)
    homes = np.array([random.choice(3, p=SHARES.get(kind)) for kind in events.classes])
    return [events.take(homes == server) for server in range(3)]


def accuracies(start: EdgeClassifier, events: Received, test: Received, seed: int) -> list[float]:
    """Trained on all events, by cloud rounds, and by each server alone; all for as many epochs."""
    servers, cloud = uneven(events, seed), start
    for number in range(ROUNDS):
        cloud = training.cloud_round(cloud, servers, epochs=EPOCHS, seed=ROUNDS * seed + number)
    pooled = start.fit(events, epochs=ROUNDS * EPOCHS, seed=seed)
    # Alone, a server keeps the cloud's correction for uneven classes, so only averaging differs.
    alone = (
        start._fit(own, shift, Schedule(ROUNDS * EPOCHS, seed=seed))
        for own, shift in zip(servers, log_shares(start, servers), strict=True)
    )
    return [classifier.accuracy(test) for classifier in (pooled, cloud, *alone)]


def measure(quick: bool) -> list[harness.Row]:
    weights = harness.data_file(harness.WEIGHTS)
    if not (weights and FOLDER.is_dir()):
        return [{"case": "edge", "not run": "needs Fashion-MNIST, and the weights in FREDI_DATA"}]
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch, "data")
        write_split(data / "train", "train", 3000 if quick else 12_000)
        write_split(data / "test", "t10k", 2000 if quick else 10_000)
        options: dict[str, Any] = {
            "heads_only": True,
            "weights": weights,
            "critical": list(SHARES),
            "size": SIZE,
        }
        run = training.train(data, Path(scratch, "run"), epochs=10, **options)
        point = fj.frontier(training.extract_traces(run, data, split="val")).at(budget=BUDGET)
        pair = point.alpha_low or 0, point.alpha_high or 0
        screenings = [training.screen(run, data, *pair, split=name) for name in ("train", "test")]
    events, test = map(EdgeClassifier(run, head="classical").receive, screenings)
    test = test.take(np.isin(test.classes, list(SHARES)))
    critical = int(np.isin(screenings[1].classes, list(SHARES)).sum())
    seeds = range(1 if quick else 3)
    rows: list[harness.Row] = [
        {
            "case": "devices",
            "training events offloaded": len(events),
            "critical test images": critical,
            "of those, offloaded": len(test),
            "MACs saved": screenings[1].saving,
        }
    ]
    for head in ("hybrid", "classical"):
        starts = [EdgeClassifier(run, head=head, seed=seed) for seed in seeds]
        found = np.array([accuracies(starts[seed], events, test, seed) for seed in seeds])
        found *= len(test) / critical  # an image that its device missed counts as wrong
        names = ("all events", "cloud", "server 1", "server 2", "server 3")
        cells = (f"{x.mean():.3f} ({x.min():.3f}–{x.max():.3f})" for x in found.T)
        rows.append({"case": f"{head}, {len(seeds)} seeds", **dict(zip(names, cells, strict=True))})
    return rows


if __name__ == "__main__":
    harness.main(measure)
