"""What the network sees: the default picture and its residual, in units of the noise.

No input depends on the camera's gain or offset, so a model serves other files too.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.denoising.filter.volume import Denoised
from napari_mind.denoising.learning.model import (
    NEIGHBOUR_INPUTS,
    NEIGHBOURS,
    OWN_INPUTS,
)
from napari_mind.noise.model import NoiseModel

# The background is two box means of this edge in pixels: about the network's field of view.
_BACKGROUND = 13
# In sigma, the value at which each input turns from linear to logarithmic. It is about that
# input's usual size, and the pretrained weights depend on it.
_RESIDUAL_KNEE, _HEIGHT_KNEE, _CHANGE_KNEE = 3.0, 1.0, 0.5
# Correlated noise has little power at the finest scale, and a fit misjudges that power by a
# large factor. So it gets the residual after a Gaussian blur of this many pixels, times a
# factor that partly restores its size. The values are empirical.
_SMOOTHING, _RESCALED = 1.0, 1.5
#: The order of the inputs in a stack that runs backwards.
_REVERSED = [
    *range(OWN_INPUTS),
    *(
        OWN_INPUTS + NEIGHBOUR_INPUTS * neighbour + part
        for neighbour in reversed(range(NEIGHBOURS))
        for part in range(NEIGHBOUR_INPUTS)
    ),
]


class Maps(NamedTuple):
    """Arrays of float32 that have a volume's shape. Its last two axes are the planes'."""

    #: The data less the default picture, and that picture less its background.
    residual: Array
    height: Array
    #: One photon's signal over sigma. It is zero for Gaussian noise, and large in dim images.
    photon: Array
    #: The default picture less its mean, and the noise's level, in the image's units.
    picture: Array
    sigma: Array

    @classmethod
    def of(
        cls, default: Denoised, uniform_noise: NoiseModel, smoothed: bool = False
    ) -> "Maps":
        """Make the maps. The residual is `smoothed` for noise that is clearly correlated."""
        photon = default.factor * _photon_size(uniform_noise)
        # As in the Anscombe transform, 3/8 of a photon keeps sigma away from zero.
        variance = (
            default.factor * uniform_noise.variance(default.picture) + 3 / 8 * photon**2
        )
        sigma = np.sqrt(variance).astype(np.float32)
        picture = (default.picture - default.picture.mean()).astype(np.float32)
        background = picture
        for _ in range(2):
            background = ndimage.uniform_filter(background, _BACKGROUND, axes=(-2, -1))
        residual = (default.data - default.picture).astype(np.float32)
        if smoothed:
            smooth = ndimage.gaussian_filter(
                residual / sigma, _SMOOTHING, axes=(-2, -1)
            )
            residual = _RESCALED * sigma * smooth
        return cls(
            _RESIDUAL_KNEE * _arcsinh(residual / (_RESIDUAL_KNEE * sigma)),
            _arcsinh((picture - background) / (_HEIGHT_KNEE * sigma)),
            (photon / sigma).astype(np.float32),
            picture,
            sigma,
        )

    @property
    def stacked(self) -> bool:
        return self.sigma.ndim > 2

    def inputs(self, plane: Shape, window: Region = ()) -> Array:
        """Return the inputs for a window of one plane, as (input, row, column)."""
        at: Any = (*plane, *window)
        rows = [self.residual[at], self.height[at], self.photon[at]]
        for other in neighbours(plane, self.sigma.shape[:-2]):
            there: Any = (*other, *window)
            change = self.picture[there] - self.picture[at]
            change /= _CHANGE_KNEE * self.sigma[at]
            rows += [self.residual[there], _arcsinh(change)]
        return np.array(rows)


def _photon_size(uniform_noise: NoiseModel) -> float:
    """Return how fast the variance grows with the intensity, on the whole."""
    if not uniform_noise.curve:
        return float(uniform_noise.gain)
    (low, least), (high, most) = uniform_noise.curve[0], uniform_noise.curve[-1]
    return max((most - least) / (high - low), 0.0)


def neighbours(plane: Shape, counts: Shape) -> list[Shape]:
    """Return the planes around one: two to each side, or one to each side along T and Z."""
    if not plane:
        return []
    moves = [(0, -2), (0, -1), (0, 1), (0, 2)]
    if len(plane) == 2:
        moves = [(0, -1), (1, -1), (1, 1), (0, 1)]
    found = []
    for axis, move in moves:
        # At the end of a stack, the nearest other plane stands in.
        places = (plane[axis] + offset for offset in (move, -move, 1, -1, 0))
        place = next(place for place in places if 0 <= place < counts[axis])
        found.append((*plane[:axis], place, *plane[axis + 1 :]))
    return found


def backwards(inputs: Array) -> Array:
    """Return the inputs that the same plane would have in the reversed stack."""
    return inputs[_REVERSED[: len(inputs)]]


def _arcsinh(values: Array) -> Array:
    """NumPy's own takes five times as long."""
    return np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values)
