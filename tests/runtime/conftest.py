import pytest

from fredi_jax import training
from support import own, tiny
from support.pictures import separating_pairs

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
def sized_run(run, images, tmp_path_factory):
    """Exits that skip a stage, start again at a larger size, and share a pass."""
    options = {"model": "tiny", "weights": run.path / "model.safetensors", "heads_only": True}
    folder = tmp_path_factory.mktemp("sized_run")
    return training.train(images, folder, critical=["deer"], exits="8:2,14:1,14:3", **options)


@pytest.fixture(scope="package")
def own_run(images, tmp_path_factory):
    options = tiny.OPTIONS | {"model": own.own, "epochs": 1}
    return training.train(images, tmp_path_factory.mktemp("own_run"), critical=["deer"], **options)


@pytest.fixture(scope="package")
def change_run(_tiny_backbone, tmp_path_factory):
    """It looks at the change, with peak heads. Its corpus is the folder frames/ beside it."""
    return tiny.change_run(tmp_path_factory.mktemp("change_run"))


@pytest.fixture(scope="package", params=["run", "sized_run", "own_run"])
def any_run(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="package")
def traces(run, images):
    return training.extract_traces(run, images)


@pytest.fixture(scope="package")
def pairs(traces):
    return separating_pairs(traces.margins)
