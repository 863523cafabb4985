"""How one channel is blurred, and how far that is undone."""

from dataclasses import dataclass

import numpy as np

from napari_mind.base.arrays import Array, Shape
from napari_mind.optics.blur import Blur


@dataclass(frozen=True, eq=False)
class Lens:
    """What all volumes or tiles of one channel share when they are deconvolved.

    Attributes
    ----------
    zero
        The intensity of no light. No specimen is darker.
    ground
        An even background, which is not sharpened. So bright things get no dark rings.
    dark_noise
        The noise's level on that ground.
    steps
        How many steps of sharpening give the least error.
    """

    kernel: Array
    description: str
    zero: float
    ground: float
    dark_noise: float
    steps: int = 0

    @property
    def seed(self) -> float:
        """The least light at the start, from which a pixel can grow."""
        return 0.02 * self.dark_noise

    @property
    def pedestal(self) -> float:
        """What is added to the light that scales a step, so that empty areas behave."""
        return 0.3 * self.dark_noise

    def blur(self, shape: Shape, dtype: type = np.float32) -> Blur:
        return Blur(self.kernel.astype(dtype), shape)
