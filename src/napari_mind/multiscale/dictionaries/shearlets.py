"""Cone-adapted, undecimated shearlets.

Frequencies are split into square annuli, and each annulus into wedges of equal shear. A wedge
is indexed by an integer point on the surface of a square or cube, which joins the cones at
their seams. The windows' squares sum to one, which makes an energy-preserving transform. Each
atom is then cropped to a compact support.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array, Shape
from napari_mind.multiscale.dictionaries.base import Atoms, Dictionary
from napari_mind.multiscale.dictionaries.filters import (
    DESIGN_GRID,
    FilterBank,
    Pattern,
    compact,
)

# The greatest shear at each scale, finest first. In 2D a scale has four times as many
# directions: 16, 16, 8 and 8, as in ShearLab. In 3D it has 13.
_SHEARS = {2: (4, 4, 2, 2), 3: (1, 1, 1)}


@dataclass(frozen=True)
class Shearlets(Dictionary):
    """49 bands in 2D and 40 in 3D, each with an atom at every pixel."""

    dimensions = (2, 3)
    # A cube with this edge holds over 99.9% of any atom's energy.
    reach = 48
    # It only limits memory. The analysis of a plane was measured to take 56.
    bytes_per_pixel = 72

    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        return FilterBank(shape, _patterns(len(shape)))


def _fall(x: Array) -> Array:
    """Fall from 1 at 0 to 0 at 1, so that fall(x)^2 + fall(1 - x)^2 = 1."""
    return np.cos(np.pi / 2 * np.clip(x, 0, 1))


@cache
def _patterns(ndim: int) -> list[Pattern]:
    frequency = np.array(
        np.meshgrid(*[fft.fftfreq(DESIGN_GRID[ndim])] * ndim, indexing="ij")
    )
    radius = np.maximum(np.abs(frequency).max(axis=0), 1e-12)
    windows, outer = [], np.ones_like(radius)
    for scale, shear in enumerate(_SHEARS[ndim]):
        inner = _fall(np.log2(radius / (0.25 / 2**scale)))
        annulus, outer = np.sqrt(np.maximum(outer**2 - inner**2, 0)), inner
        surface = shear * frequency / radius
        for point in itertools.product(range(-shear, shear + 1), repeat=ndim):
            if max(map(abs, point)) == shear and point > (0,) * ndim:
                centre = np.reshape(point, (ndim,) + (1,) * ndim)
                halves = [
                    _fall(np.abs(surface - c)).prod(axis=0) for c in (centre, -centre)
                ]
                windows.append(annulus * (halves[0] + halves[1]))
    return [
        Pattern(compact(fft.ifftn(window).real), (1,) * ndim)
        for window in [*windows, outer]
    ]
