import gc
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import settings
from scenes import noisy

from napari_mind.core import last_check

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_MIND_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="module")
def _quick_garbage_collection():
    """Exempt what is imported and compiled so far. napari collects twice for each viewer."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in getattr(item, "fixturenames", ()):
            item.add_marker("slow")


@pytest.fixture(autouse=True)
def numpy_warns(monkeypatch):
    """A user gets no message from NumPy, but in a test such a message is a failure."""
    monkeypatch.setattr(last_check, "FLOATING_POINT_ERRORS", "warn")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """The folder of public test images."""
    if not os.environ.get("MIND_DATA"):
        pytest.skip("MIND_DATA is not set")
    return Path(os.environ["MIND_DATA"])


@pytest.fixture
def plane(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noisy((96, 128)).astype(np.float32))
    return tmp_path / "in.tif"
