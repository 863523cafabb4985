import numpy as np
import pytest
from scipy import optimize

from napari_mind.measuring.spots.fitting import Patches, refine
from napari_mind.measuring.spots.shapes import Kind, catalogue

POINTS = catalogue((1.3, 1.3), False).points


def patch(kind, start, values=0.0):
    ones = np.ones((1, POINTS.shape[1]))
    return Patches.of(values * ones, ones).with_shape(
        np.array([kind]), np.array([start])
    )


@pytest.mark.parametrize("kind", list(Kind)[1:], ids=lambda kind: kind.name)
def test_derivatives_agree_with_finite_differences(kind):
    start = np.array([2.0, 0.4, -0.7, 0.2, 0.6, 0.1])
    jacobian, _ = patch(kind, start).linearised(POINTS)
    for column, change in enumerate(1e-2 * np.eye(6)):
        below, above = (
            patch(kind, start + way * change).linearised(POINTS)[1][0]
            for way in (-1, 1)
        )
        np.testing.assert_allclose(
            jacobian[0, column], (below - above) / 2e-2, rtol=0.01, atol=0.005
        )


def test_a_spots_fit_is_scipys_least_squares(rng):
    y, x = POINTS.astype(float)

    def model(height, row, column, log_sd, level, down, across):
        squared = ((y - row) ** 2 + (x - column) ** 2) / np.exp(2 * log_sd)
        return height * np.exp(-squared / 2) + level + down * y + across * x

    truth = [200, 0.3, -0.4, 0.15, 5, 1, -2]
    values = rng.normal(model(*truth))
    ours = patch(Kind.SPOT, np.zeros(6), values)
    refine(ours, POINTS)
    theirs = optimize.least_squares(lambda p: model(*p) - values, truth).x
    np.testing.assert_allclose(
        ours.parameters[0, [0, 1, 2, 3, 6, 7, 8]], theirs, 2e-3, 5e-3
    )
