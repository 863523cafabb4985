"""Every task, against every kind of awkward pixel and every change that must not matter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import balls, gaussian_psf, rms
from scipy import ndimage

import napari_mind as mind

pytestmark = pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")

EDGE, GAIN, OFFSET = 96, 2, 100
SPOTS = np.array([(40, 42), (44, 70), (68, 38), (72, 66), (56, 55)])
# The awkward pixels lie outside this part, but close to it.
PART = np.s_[30:82, 30:82]
# No task has to wait for a calibration.
TEST = {"threshold": 5.0}


def capture(seed):
    """Return a camera's image of cells and spots, and its ground truth."""
    rng, points = np.random.default_rng(seed), np.zeros((EDGE, EDGE))
    points[*SPOTS.T] = 1500
    photons = (
        10 + 20 * balls(points.shape, 4, rng) + ndimage.gaussian_filter(points, 1.5)
    )
    raw = rng.normal(OFFSET + GAIN * rng.poisson(photons), 2).round()
    return raw, OFFSET + GAIN * photons


class Change:
    """Pixels that are set to a value, or a new frame, unit and orientation for the image."""

    def __init__(
        self, at=None, value=0, pad=0, crop=0, scale=1, shift=0, turn=np.asarray
    ):
        self.at, self.value, self.pad, self.crop = at, value, pad, crop
        self.scale, self.shift, self.turn = scale, shift, turn

    def moved(self, image, value=0):
        inside = image[self.crop :, self.crop :]
        return self.turn(np.pad(inside, self.pad, constant_values=value))

    def applied(self, image):
        image = image.copy()
        if self.at is not None:
            image[self.at] = self.value
        return self.moved(image * self.scale + self.shift, self.value)

    def part(self, image):
        """Return `PART` of a changed image."""
        first = self.pad - self.crop
        return self.turn(image)[first + 30 : first + 82, first + 30 : first + 82]

    def intensities(self, values):
        return (values - self.shift) / self.scale


CHANGES = {
    "zeros around": Change(pad=9),
    "the offset around": Change(pad=9, value=OFFSET),
    "NaN around": Change(pad=9, value=np.nan),
    "a corner of zeros": Change(np.tri(EDGE, k=-66, dtype=bool)),
    "a dropped line": Change(np.s_[22]),
    "infinite pixels": Change(np.s_[24, 40:60:7], np.inf),
    "a hot pixel": Change((27, 50), 60_000),
    "a dead pixel": Change((27, 50), 0),
    "a cosmic ray": Change(([24, 25, 25, 26, 26, 27], [46, 47, 48, 49, 50, 51]), 9000),
    "a saturated area": Change(np.s_[2:12, 40:60], 4095),
    "an offset": Change(shift=-500),
    "a tiny unit": Change(scale=1e-9),
    "a large unit": Change(scale=4096),
    "a flip": Change(turn=np.flipud),
    "transposed": Change(turn=np.transpose),
    "a crop": Change(crop=12),
}


def picture(**keywords):
    def task(raw, truth, change):
        result = mind.denoise(image := change.applied(raw), **TEST, **keywords)
        assert np.isfinite(result[np.isfinite(image)]).all()
        return change.intensities(change.part(result))

    return task


def verdict(raw, truth, change):
    """The truth passes, and a result without one of the spots does not."""
    lacking = truth.copy()
    lacking[52:61, 51:60] = truth[52, 51]
    image = change.applied(raw)
    return [
        mind.check(image, change.applied(one), **TEST).passed
        for one in (truth, lacking)
    ]


def evidence(raw, truth, change):
    found = mind.evidence(change.applied(raw), **TEST)
    return change.part(found.map)[*(SPOTS - 30).T] > 0


def region(raw, truth, change):
    labels = np.zeros(raw.shape, int)
    labels[PART] = 1
    table = mind.measure(change.applied(raw), change.moved(labels))
    (mean,), (high,) = (
        change.intensities(table[name]) for name in ("mean", "mean_high")
    )
    return [mean, 10 * (high - mean)]


def spots(raw, truth, change):
    """Return the light of each of the true spots, and the number of all others."""
    labels = np.zeros(raw.shape, int)
    labels[*SPOTS.T] = np.arange(len(SPOTS)) + 1
    labels = change.moved(ndimage.maximum_filter(labels, 3))
    # The detector is not exactly symmetric under a flip, so a faint, doubtful spot may differ.
    least = 500 * GAIN if change is CHANGES["a flip"] else None
    table = mind.find_spots(change.applied(raw), 3.5, labels, min_intensity=least)
    light = np.bincount(
        table["label"], table["intensity"] / change.scale, len(SPOTS) + 1
    )
    return [*light[1:] / 100, 10 * np.sum(table["label"] == 0)]


# Each task has the root mean square by which its figures may change. Sigma is about 8.
TASKS = {
    "denoise": (picture(), 0.8),
    "denoise, in tiles": (picture(tile=64), 0.8),
    "denoise, without defects": (picture(defects="remove"), 0.8),
    "deconvolve": (picture(psf=gaussian_psf(1.2, 1.2)), 4),
    "check": (verdict, 0),
    "evidence": (evidence, 0),
    "measure": (region, 0.15),
    "find_spots": (spots, 0.5),
}


def require_same(name, change, seed):
    (task, limit), (raw, truth) = TASKS[name], capture(seed)
    before, after = (
        np.array(task(raw, truth, one), float) for one in (Change(), change)
    )
    assert rms(after - before) <= limit
    return before


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("task", TASKS)
def test_no_change_matters(task, change):
    before = require_same(task, CHANGES[change], 0)
    assert before.any()
    if task == "check":
        assert before.tolist() == [True, False]


@settings(max_examples=12)
@given(
    st.integers(1, 99),
    st.sampled_from(list(CHANGES)),
    st.sampled_from(["denoise", "measure"]),
)
def test_no_change_matters_in_other_scenes(seed, change, task):
    require_same(task, CHANGES[change], seed)


@pytest.mark.parametrize("defects", ["keep", "remove"])
@pytest.mark.parametrize("change", ["a hot pixel", "a dead pixel", "a cosmic ray"])
def test_a_defect_leaves_no_trace(change, defects):
    (raw, truth), change = capture(0), CHANGES[change]
    result, plain = (
        mind.denoise(image, defects=defects, **TEST)
        for image in (change.applied(raw), raw)
    )
    kept = change.value if defects == "keep" else truth[change.at]
    assert result[change.at] == pytest.approx(kept, abs=8)
    result[change.at] = plain[change.at]
    assert np.abs(result - plain).max() < 4


def test_a_region_says_when_a_hot_pixel_shifts_it():
    raw, labels = capture(0)[0], np.repeat([1, 2], EDGE // 2) * np.ones((EDGE, 1), int)
    raw[27, 50] = 3000
    assert mind.measure(raw, labels)["flag"].tolist() == ["", "hot pixels"]


def movie():
    """Return six frames, of which the third is dropped and the fifth is padded."""
    frames = np.array([capture(0)[1]] * 6)
    frames = np.random.default_rng(0).normal(frames, 6)
    frames[2], frames[4, :, :41] = 0, 0
    return frames


@pytest.mark.parametrize("joint", ["YX", "TYX"])
def test_a_dropped_frame_stays_and_darkens_no_neighbour(joint):
    frames = movie()
    result = mind.denoise(frames, axes="TYX", joint_axes=joint, **TEST)
    assert not result[frames == 0].any()
    assert rms((result - capture(0)[1])[frames != 0]) < 2.5


def test_every_table_flags_a_dropped_frame_and_padding():
    frames, labels = movie(), np.ones((EDGE, EDGE), int)
    flags = ["", "", "missing", "", "missing", ""]
    regions = mind.measure(frames, labels, axes="TYX")
    found, counts = mind.find_spots(frames, 3.5, labels, return_counts=True, axes="TYX")
    assert regions["flag"].tolist() == counts["flag"].tolist() == flags
    assert np.isnan(regions["mean"][2])
    np.testing.assert_equal(counts["spots"], [5, 5, np.nan, 5, 4, 5])
    cut = found["flag"] == "missing"
    assert (found["T"][cut].tolist(), found["X"][cut].round().tolist()) == ([4], [42])
