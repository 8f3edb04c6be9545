import numpy as np
import pytest

from fredi_jax import training
from support import tiny

CLASSES = ("cats", "deer", "dogs")  # one for each colour channel


@pytest.fixture(scope="package", autouse=True)
def _tiny_backbone():
    with tiny.registered():
        yield


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture(scope="package")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for split, count, first in [("train", 24, 0), ("val", 20, 100), ("test", 30, 200)]:
        tiny.write_classes(folder / split, count, CLASSES, first)
    return folder


@pytest.fixture(scope="package")
def run(_tiny_backbone, images, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return training.train(images, folder, critical=["deer", "dogs"], **tiny.OPTIONS)


@pytest.fixture(scope="package")
def traces(run, images):
    return training.extract_traces(run, images)


@pytest.fixture(scope="package")
def pairs(traces):
    """Margins far from any observed one, so that rounding cannot change a decision."""
    seen = np.unique(traces.margins)
    between = (seen[:-1] + seen[1:])[np.diff(seen) > 1e-3] / 2
    marks = np.quantile(between, [0.05, 0.25, 0.5, 0.75, 0.95], method="nearest").tolist()
    return [(low, high) for low in marks for high in marks if low <= high]
