"""The offsets of a camera's rows and columns go, and the specimen's own lines stay."""

import numpy as np
import pytest
from scenes import rms, specimen
from scipy import ndimage

import napari_mind as mind

EDGE = 256


@pytest.fixture
def truth(rng):
    return 4 * specimen(rng, EDGE)


def offsets(rng, *others):
    return rng.normal(0, 0.25, (*others, EDGE, 1)) + rng.normal(
        0, 0.25, (*others, 1, EDGE)
    )


def streaks(error):
    """Return the root mean square of the means along rows and along columns."""
    return rms([error.mean(axis) - error.mean() for axis in (-1, -2)])


def test_offsets_are_measured_and_removed(truth, rng):
    raw = rng.normal(truth) + offsets(rng)
    model = mind.estimate_noise(raw)
    assert (model.sigma, *model.lines) == pytest.approx((1, 0.25, 0.25), rel=0.2)
    kept = mind.denoise(raw, sigma=1) - truth
    assert streaks(mind.denoise(raw) - truth) < 0.5 * streaks(kept)
    assert mind.check(raw, truth).passed


def test_an_image_without_them_gets_none(truth, rng):
    fibres = np.zeros_like(truth)
    fibres[20::30, 30:200] = fibres[:, 100] = 12
    assert not mind.estimate_noise(
        rng.normal(truth + ndimage.gaussian_filter(fibres, 1))
    ).lines


@pytest.mark.parametrize("width", [0.7, 3])
def test_a_real_line_across_the_image_stays(truth, rng, width):
    line = 1.5 * np.exp(-0.5 * ((np.arange(EDGE)[:, None] - 100) / width) ** 2)
    raw = rng.normal(truth + line)
    # The line's own offsets cannot be told from it, so it has none.
    others = rng.normal(0, 0.25, (EDGE, 1)) * (line < 0.1)
    plain, lined = (mind.denoise(one) - truth for one in (raw, raw + others))
    assert lined[100].mean() == pytest.approx(plain[100].mean(), rel=0.15)


def test_the_halves_of_a_sensor_may_differ(truth, rng):
    raw = rng.normal(truth) + rng.normal(0, 0.3, (2, EDGE)).repeat(EDGE // 2, axis=0)
    kept, removed = (mind.denoise(raw, **one) - truth for one in ({"sigma": 1}, {}))
    assert rms(removed[:100].mean(axis=0)) < 0.6 * rms(kept[:100].mean(axis=0))


@pytest.mark.filterwarnings("error::napari_mind.NoiseWarning")
@pytest.mark.parametrize("planes", [1, 6])
def test_a_stack_loses_fixed_and_changing_offsets(truth, rng, planes):
    raw = rng.normal(truth, 1, (6, EDGE, EDGE)) + offsets(rng, planes)
    kept, removed = (
        mind.denoise(raw, threshold=5, **one) - truth for one in ({"sigma": 1}, {})
    )
    assert streaks(removed) < 0.6 * streaks(kept)
