import pytest

from support import tiny


@pytest.fixture(scope="package", autouse=True)
def _tiny_backbone():
    with tiny.registered():
        yield


@pytest.fixture(scope="package")
def images(tmp_path_factory):
    return tiny.write_corpus(tmp_path_factory.mktemp("images"))
