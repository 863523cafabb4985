"""The uniform discrete curvelets of the `curvelets` package.

The package's transform is periodic, and exact only for certain shapes. So the atoms are
computed on a grid that suits the package, and are then applied to the image as filters.
A complex curvelet gives two real atoms.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Shape
from napari_mind.multiscale.dictionaries.base import Atoms, Dictionary
from napari_mind.multiscale.dictionaries.filters import (
    DESIGN_GRID,
    FilterBank,
    Pattern,
    compact,
)

# The number of scales, by the number of axes. Chosen by hand, so that the coarsest atoms fit on
# `DESIGN_GRID`.
_SCALES = {2: 4, 3: 3}


@dataclass(frozen=True)
class Curvelets(Dictionary):
    """Four scales in 2D and three in 3D, with three wedges per cone at the coarsest."""

    dimensions = (2, 3)
    # A cube with this edge holds over 96% of any atom's energy.
    reach = 48
    # It only limits memory. The analysis of a plane was measured to take 25.
    bytes_per_pixel = 72
    alignment = 8

    def bind(self, shape: Shape, origin: Shape | None = None) -> Atoms:
        return FilterBank(shape, _patterns(len(shape)))


@cache
def _patterns(ndim: int) -> list[Pattern]:
    from curvelets.numpy import UDCT

    transform = UDCT((DESIGN_GRID[ndim],) * ndim, num_scales=_SCALES[ndim])
    patterns = []
    for scale, cones in enumerate(transform.windows):
        for wedges, strides in zip(
            cones, transform.decimation_ratios[scale], strict=True
        ):
            for window in wedges:
                atom = fft.ifftn(window.to_dense().astype(np.float64))
                parts = (atom.real, atom.imag) if scale else (atom.real,)
                # Only one half of a wedge's spectrum is stored.
                scale_factor = np.sqrt(len(parts) * np.prod(strides))
                patterns += [
                    Pattern(
                        scale_factor * compact(part),
                        tuple(map(int, strides)),
                    )
                    for part in parts
                ]
    return patterns
