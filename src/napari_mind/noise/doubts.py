"""The reasons why a fitted noise model, and with it the guarantee, should not be trusted."""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.noise.blocks import FEWEST_BLOCKS, Blocks, pervasive_variance
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel

# A block disagrees with the model beyond this many standard errors.
_STRAY_ERRORS = 3.5
# In a flat block, at least this share of the finest detail is pervasive. White noise falls
# below it in under 1% of the blocks.
_PERVASIVE = 0.4
# The user is warned if this share of the flat blocks disagrees with the model.
_STRAY_SHARE = 0.15
# A block is flat if its coarse variance is under this multiple of its fine one.
_FLAT = 2.0
# A block is not used if this share of its pixels has the lowest value.
_AT_FLOOR = 0.1
# An image is smooth if even this share of its blocks, the flattest, have this multiple of their
# fine variance in their coarse one, and its power still falls by the last factor towards the
# highest frequencies. There, raw images fall by 1.1, and denoised ones by 3 or more.
_FLATTEST, _SMOOTH, _FALLING = 0.1, 4.5, 1.5
# Rounding to whole steps gives a variance of 1 / 12 of a squared step. An image has no other
# noise if it has under this much, although its blocks' means span this many steps.
_ROUNDING, _STEPS = 0.2, 3
# An image is clipped if over this share of its blocks lies wholly on the lowest value, and
# the blocks with one or two stray photons are fewer than the second share of those.
_BLANK, _STRAY = 0.2, 0.15
# It is also clipped if this share of the pixels has the lowest value, although the noise there
# is that of this many photons, or if the last share has it. A dim confocal scan has 0.78.
_ON_FLOOR, _PHOTONS_AT_FLOOR, _NEARLY_ALL = 0.25, 3, 0.85
# Photons are counted if the gain is within this factor of one step.
_COUNTED = 2

FEW = "there are too few pixels to measure it. Give its level (sigma), if you know it"
GRAIN = (
    "its fine grain may be the specimen's texture or smooth noise, and one image cannot "
    "tell. It was kept. If it is noise, record several frames and denoise them as one "
    "stack"
)
JPEG = (
    "it shows the blocks of JPEG compression, which has made its noise look like "
    "structure. Use the camera's own file"
)
SMOOTH = (
    "the image is already smooth, with hardly any noise between its details. If it was "
    "denoised or filtered, the guarantee and any intervals do not hold. Use the raw data"
)
CLIPPED = (
    "its dark areas are clipped to one value, as after a background was subtracted. The "
    "guarantee and any intervals need raw data. Use the camera's own file"
)
DENOISED = (
    "napari-mind has already denoised it, so the guarantee and any intervals do not hold. "
    "Use the raw data"
)
UNEVEN = (
    "it is far stronger or weaker than elsewhere. The image was probably processed, stitched "
    "or corrected for shading. Use the raw data"
)


def is_smooth(model: NoiseModel) -> bool:
    """Tell whether the image of this model has hardly any noise to remove."""
    return model.kind == "none" or model.doubt in (SMOOTH, DENOISED)


def processing_doubt(
    model: NoiseModel, blocks: Blocks, usable: Blocks, correlation: Correlation
) -> str:
    """Return a warning if the image was smoothed or clipped. `usable` are among `blocks`."""
    steps = np.diff(np.unique(usable.pixels[:: max(len(usable) // 100, 1)]))
    step, (dark, bright) = steps.min(), np.quantile(usable.means, [0.01, 0.99])
    coarse, fine, shells, *_ = usable.variances(correlation)
    textured = np.mean(coarse < _SMOOTH * fine) < _FLATTEST
    falls = np.mean(shells[1] > _FALLING * shells[2]) > 0.5
    rounded = model.variance(np.array([bright]))[0] < _ROUNDING * step**2
    if (textured and falls) or (rounded and bright - dark > _STEPS * step):
        return SMOOTH
    if 1 / _COUNTED < model.gain / step < _COUNTED:
        return ""
    lit = np.rint((1 - blocks.at_floor) * blocks.pixels[0].size)
    blank, stray = np.mean(lit == 0), np.mean((lit > 0) & (lit <= 2))
    at_floor = model.variance(np.array([blocks.floor]))[0]
    noisy = not model.curve and at_floor > _PHOTONS_AT_FLOOR * model.gain**2
    cut = blocks.at_floor.mean() > (_ON_FLOOR if noisy else _NEARLY_ALL)
    cut = cut and _is_tail(usable.pixels - blocks.floor, step)
    return CLIPPED if cut or (blank > _BLANK and stray < _STRAY * blank) else ""


def _is_tail(heights: Array, step: float) -> bool:
    """Tell whether the least heights are the commonest, unlike a detector's pulses."""
    heights = heights[heights > 0]
    width = step * max(round(np.median(heights) / 2 / step), 1)
    first, second = np.histogram(heights, step / 2 + width * np.arange(3))[0]
    return bool(first > second)


def unevenness(model: NoiseModel, blocks: Blocks, correlation: Correlation) -> str:
    """Return a warning if the noise of many flat blocks is far from the model."""
    expected = np.maximum(model.variance(blocks.means), 1e-300)
    coarse, fine, _, shells, _ = blocks.variances(correlation)
    freedom = shells.sum()
    flat = coarse < _FLAT * fine
    # A block that has only a few photons, or is clipped, cannot test the model.
    flat &= blocks.at_floor < _AT_FLOOR
    # Hot pixels have a report of their own.
    flat &= ~blocks.with_bright_pixel
    # The variance of a few photons scatters more than that of Gaussian noise.
    kurtosis = model.gain**2 / expected / blocks.pixels[0].size
    spread = _STRAY_ERRORS * np.sqrt(2 / freedom + kurtosis)
    strays = np.abs(np.log(np.maximum(fine / expected, 1e-9))) > spread
    if flat.sum() < FEWEST_BLOCKS or strays[flat].mean() < _STRAY_SHARE:
        return ""
    if blocks.noise.shape[1] > 1:
        # Sharp edges and streaks, which a box or a motion blur leaves, are not flat. But
        # if no other block is flat, they are kept, since nothing then supports the model.
        even = flat.copy()
        even[flat] = (
            pervasive_variance(blocks.noise[flat], correlation)
            > _PERVASIVE * fine[flat]
        )
        flat = even if even.sum() >= FEWEST_BLOCKS else flat
    if (stray := strays[flat].mean()) < _STRAY_SHARE:
        return ""
    return f"in {stray:.0%} of the flat areas {UNEVEN}"
