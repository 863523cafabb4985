"""Input files for the tests of writers and jobs."""

import numpy as np
import pytest
import tifffile
from scenes import noisy


@pytest.fixture
def plane(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noisy((96, 128)).astype(np.float32))
    return tmp_path / "in.tif"
