"""A result that is not finite is never handed over, and NumPy says nothing to the user."""

import numpy as np
import pytest
import tifffile
from scenes import noisy

import napari_mind as mind
from napari_mind.core import last_check
from napari_mind.denoising import stages
from napari_mind.multiscale.constraint import Constraint

IMAGE = noisy((32, 32))


@pytest.fixture
def broken(monkeypatch):
    def enforce(self, picture, monitor, usual=Constraint.enforce):
        return usual(self, picture, monitor) / np.arange(32)

    monkeypatch.setattr(Constraint, "enforce", enforce)
    monkeypatch.setattr(last_check, "FLOATING_POINT_ERRORS", "ignore")


@pytest.mark.filterwarnings("error")
def test_a_result_that_is_not_finite_is_an_error(broken):
    with pytest.raises(RuntimeError, match=r"not finite at 32 pixels.*bug"):
        mind.denoise(IMAGE)


def test_it_is_not_written(broken, tmp_path):
    tifffile.imwrite(tmp_path / "raw.tif", IMAGE)
    with pytest.raises(RuntimeError, match="not finite"):
        mind.denoise_file(tmp_path / "raw.tif", tmp_path / "result.ome.tif")
    assert not (tmp_path / "result.ome.tif").exists()


def test_a_failure_of_lapack_gets_plain_words(monkeypatch):
    monkeypatch.setattr(
        stages, "limit_outliers", lambda *_: np.linalg.inv(np.zeros((2, 2)))
    )
    with pytest.raises(RuntimeError, match="A calculation failed"):
        mind.denoise(IMAGE)


def test_values_beyond_float32_are_named(monkeypatch):
    monkeypatch.setattr(last_check, "FLOATING_POINT_ERRORS", "ignore")
    with pytest.raises(ValueError, match="too large for a result in float32"):
        mind.denoise(1e40 * IMAGE)
