"""What the denoiser's stages pass to each other: periodic planes in float32.

The last two axes of each array are those of the plane. Any axes before them are T and Z.
"""

from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.noise.correlation import Correlation


class NoisyPlanes(NamedTuple):
    data: Array
    variance: Array
    correlation: Correlation
    #: The height and width of a plane without its margins.
    inner: Shape

    def at(self, index: int) -> "NoisyPlanes":
        """Return one position along the first axis, such as one frame."""
        return NoisyPlanes(
            self.data[index], self.variance[index], self.correlation[1:], self.inner
        )


class Filtered(NamedTuple):
    picture: Array
    #: For each plane, on a coarse grid, the share of the noise that the shrinkage lets pass.
    #: It is the filter's degrees of freedom per pixel. For ideal shrinkage factors, it is
    #: also the expected squared error over the noise's variance.
    passed: Array
    #: The same for the mean of the planes. The ratio says how many planes were averaged.
    passed_in_mean: Array


def kind_of(shape: Shape) -> str:
    """Return which networks serve planes of this shape: "line", "plane" or "stack"."""
    return "line" if shape[-2] == 1 else "stack" if np.prod(shape[:-2]) > 1 else "plane"
