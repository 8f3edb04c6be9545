"""Near twins: the groups that they make, their share of training's time, and how that grows.

The peer is a perceptual hash with a distance of up to 10 bits, as tools for duplicates use it.
"""

import importlib.resources
import tempfile
from functools import partial
from pathlib import Path

import harness
import imagehash
import numpy as np
from harness import Row
from PIL import Image
from scipy.sparse import csgraph, csr_array

from fredi_jax import training
from fredi_jax._images import likeness
from fredi_jax._images.images import Images
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits

HASH_BITS_APART = 10
COSINES = (0.6, 0.75, 0.9)


def as_rows(signatures: list[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(signatures), np.int8).reshape(len(signatures), -1)


def scenes(signatures: np.ndarray) -> np.ndarray:
    return likeness.scenes(signatures, np.arange(len(signatures)))


def groups(name: str, parts: list[Images]) -> list[Row]:
    """What each method joins. Where sequences and sites are known, what it cuts and mixes."""

    def both(picture: Image.Image) -> tuple[bytes, np.ndarray]:
        return likeness.signature(picture), imagehash.phash(picture).hash.ravel()

    signatures, hashes = zip(*(x.pixels for part in parts for x in part.frames(both)), strict=True)
    signs = np.where(hashes, np.float32(1), np.float32(-1))
    near = csr_array(signs @ signs.T >= signs.shape[1] - 2 * HASH_BITS_APART)
    found = {"ours": scenes(as_rows([*signatures])), "pHash": csgraph.connected_components(near)[1]}

    def spread(these: object, over: object) -> int | None:
        """How many of `these` occur with more than one of `over`."""
        if these is None or over is None:
            return None
        pairs = np.unique(np.array([these, over]), axis=1)
        return int((np.unique(pairs[0], return_counts=True)[1] > 1).sum())

    return [
        {
            "corpus": name,
            "method": method,
            "images": len(group),
            "with a twin": int((np.bincount(group)[group] > 1).sum()),
            "groups": len(set(group)),
            "largest": int(np.bincount(group).max()),
            "sequences cut": spread(parts[0].sequences, group),
            "groups of two sites": spread(group, parts[0].groups),
        }
        for method, group in found.items()
    ]


def corpora() -> list[Row]:
    rows = []
    for name, labels in (("smoke", "labels.csv"), ("tiles", None), ("cats_dogs", None)):
        if path := harness.data_file(f"{name}.zip"):
            rows += groups(name, [*open_splits(path, Reading(labels)).values()])
    cells = Path(str(importlib.resources.files("elpv_dataset")), "data", "images")
    return rows + groups("solar cells", [*open_splits(cells).values()])


def share_of_training(data: Path, weights: Path) -> tuple[Row, float]:
    """One thread's time for the signatures and the search, beside the whole of `train`."""
    ignore = ["training_set"]
    [images] = open_splits(data, Reading(ignore=ignore)).values()
    pictures = [frame.pixels for frame in images.frames(lambda picture: picture)]
    signatures: list[bytes] = []
    sign = harness.seconds(lambda: signatures.extend(map(likeness.signature, pictures)), 1, False)
    search = harness.seconds(partial(scenes, as_rows(signatures)), 1, False)
    with tempfile.TemporaryDirectory() as scratch:
        for index, name in enumerate(images.names):
            copy = Path(scratch, "images", *name.split("/")[-2:])
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(images.read(images.keys[index]))
        train = partial(training.train, Path(scratch, "images"), Path(scratch, "run"))
        whole = harness.seconds(partial(train, weights=weights, heads_only=True), 1, False)
    row = {"images": len(images), "signatures s": sign, "search s": search, "training s": whole}
    return row | {"adds": (sign + search) / (whole - sign - search)}, sign / len(images)


def growth(count: int, signature_s: float) -> Row:
    """The search among random signatures that come in pairs, the hardest groups to find."""
    random, cosine = np.random.default_rng(count), np.resize(COSINES, count // 2)
    first = random.choice(np.array([-127, 127], np.int8), (count // 2, likeness.SIDE**2))
    same = random.random(first.shape, np.float32) < (1 + cosine[:, None]) / 2
    order = random.permutation(count)
    signatures = np.concatenate([first, np.where(same, first, -first)])[order]
    found: list[np.ndarray] = []
    search = harness.seconds(lambda: found.append(scenes(signatures)), 1, False)
    joined = np.equal(*found[0][order.argsort()].reshape(2, -1))
    row: Row = {
        "images": count,
        "search s": search,
        "with signatures s": search + count * signature_s,
    }
    return row | {f"pairs found at {x}": float(joined[cosine == x].mean()) for x in COSINES}


def timings(quick: bool) -> list[Row]:
    data, weights = harness.data_file("cats_dogs.zip"), harness.data_file(harness.WEIGHTS)
    rows, signature_s = [], 0.0
    if data and weights:
        row, signature_s = share_of_training(data, weights)
        rows.append(row)
    return rows + [growth(count, signature_s) for count in (1000, 10_000, 100_000)[: 3 - quick]]


def measure(quick: bool) -> list[Row]:
    return timings(quick) + corpora()


if __name__ == "__main__":
    harness.main(measure)
