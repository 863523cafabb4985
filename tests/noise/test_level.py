import numpy as np
import pytest
from scenes import noisy

import napari_mind as mind


@pytest.mark.parametrize("method", ["difference", "patch", "auto"])
@pytest.mark.parametrize("shape", [(20_000,), (150, 170), (5, 80, 80)])
def test_sigma_is_found(method, shape):
    found = mind.estimate_noise(7 * noisy(shape, contrast=4), method=method)
    assert found.sigma == pytest.approx(7, rel=0.04)


@pytest.mark.parametrize("method", ["difference", "patch", "auto"])
def test_padding_saturation_and_nan_are_ignored(method):
    image = np.pad(100 + 5 * noisy((160, 160), contrast=2), 40)
    image[60:90, 60:90] = 255
    image[120, 130] = np.nan
    assert mind.estimate_noise(image, method=method).sigma == pytest.approx(5, rel=0.04)
