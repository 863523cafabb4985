"""Changes to 44 real images of all kinds, which must not change their results."""

import numpy as np
import pytest
import tifffile
from scenes import rms

import napari_mind as mind

pytestmark = pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")

INNER = np.s_[44:-12, 44:-12]


def with_hot_pixel(raw):
    hot = raw.astype(float)
    hot[110, 110] = 60_000 + 3.0 * raw.max()
    result = mind.denoise(hot)
    result[110, 110] = result[110, 109:112:2].mean()
    return result


# Each change has the share of the removed noise by which the result may differ.
CHANGES = {
    "scale and offset": (lambda raw: (mind.denoise(raw / 64 + 10) - 10) * 64, 0.15),
    "transposed": (lambda raw: mind.denoise(raw.T).T, 0.2),
    "padded": (lambda raw: mind.denoise(np.pad(raw, 24))[24:-24, 24:-24], 0.15),
    "cropped": (lambda raw: np.pad(mind.denoise(raw[32:, 32:]), (32, 0)), 0.3),
    "a hot pixel": (with_hot_pixel, 0.15),
}


@pytest.fixture(scope="module")
def images(data):
    raws = {path.stem: tifffile.imread(path) for path in data.glob("variety/*.tif")}
    assert raws
    return {name: (raw, mind.denoise(raw)) for name, raw in raws.items()}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_does_not_matter(images, change):
    changed, limit = CHANGES[change]
    differences = {
        # Rounding to whole counts is noise of 0.3.
        name: rms((changed(raw) - result)[INNER]) / max(rms((raw - result)[INNER]), 0.3)
        for name, (raw, result) in images.items()
    }
    assert {name: d for name, d in differences.items() if not d <= limit} == {}


def test_a_subtracted_background_gets_a_result(images):
    for raw, _ in images.values():
        assert np.isfinite(mind.denoise((raw - np.percentile(raw, 90)).clip(0))).all()


def test_one_pixel_does_not_move_the_fit(data):
    hot = tifffile.imread(data / "lab-files/hot_pixel.tif")
    mended = np.where(hot == hot.max(), 13, hot)
    sigmas = [mind.estimate_noise(image).sigma for image in (hot, mended)]
    assert sigmas[0] == pytest.approx(sigmas[1], rel=0.01)
