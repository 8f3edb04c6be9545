import pytest

from fredi_jax import training
from support import tiny


@pytest.fixture(scope="package", autouse=True)
def _tiny_backbone():
    with tiny.registered():
        yield


@pytest.fixture(scope="package")
def images(tmp_path_factory):
    return tiny.write_corpus(tmp_path_factory.mktemp("images"))


@pytest.fixture(scope="package")
def options():
    """Every source of randomness and a schedule are on, so that a resume has to restore all."""
    return tiny.OPTIONS | {"augment": True, "schedule": "one-cycle"}


@pytest.fixture(scope="package")
def run(_tiny_backbone, images, options, tmp_path_factory):
    """An uninterrupted run. Tests must not change its folder."""
    return training.train(images, tmp_path_factory.mktemp("run"), **options)
