import os

import pytest
from servers import Server

from napari_mind.io.remote import fetching


@pytest.fixture(scope="package")
def _running(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("served"))
    yield server
    server.close()


@pytest.fixture(autouse=True)
def server(_running, tmp_path, monkeypatch):
    """A server of `tmp_path`, whose folder "bucket" is for the images."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in _running.environment().items():
        monkeypatch.setenv(name, value)
    _running.folder, _running.requests = tmp_path, []
    _running.fault = lambda request: None
    monkeypatch.setattr(fetching, "PAUSES", (0,) * len(fetching.PAUSES))
    return _running


@pytest.fixture
def bucket(tmp_path):
    (tmp_path / "bucket").mkdir()
    return tmp_path / "bucket"


@pytest.fixture(params=["http", "s3"])
def url(request, server):
    """Returns the URL of a name in the bucket."""
    return lambda name: server.url(request.param, name)
