"""The reasons why a fitted noise model, and with it the guarantee, should not be trusted."""

import math

import numpy as np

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
UNEVEN = (
    "it is far stronger or weaker than elsewhere. The image was probably processed, stitched "
    "or corrected for shading. Use the raw data"
)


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
    if blocks.noise.shape[1] > 1:
        # Sharp edges and streaks, which a box or a motion blur leaves, are not flat. But
        # if no other block is flat, they are kept, since nothing then supports the model.
        even = flat & (
            pervasive_variance(blocks.noise, correlation) > _PERVASIVE * fine
        )
        flat = even if even.sum() >= FEWEST_BLOCKS else flat
    if flat.sum() < FEWEST_BLOCKS:
        return ""
    ratio = fine[flat] / expected[flat]
    spread = _STRAY_ERRORS * math.sqrt(2 / freedom)
    stray = np.mean(np.abs(np.log(np.maximum(ratio, 1e-9))) > spread)
    if stray < _STRAY_SHARE:
        return ""
    return f"in {stray:.0%} of the flat areas {UNEVEN}"
