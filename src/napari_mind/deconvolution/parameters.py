"""The parameters of one channel's deconvolution: its PSF, its noise and the iterations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.deconvolution.optics.blur import Blur
from napari_mind.deconvolution.optics.shaping import fwhm_of

# The number of iterations for a plane, and for a volume, where each takes longer. The values
# are empirical.
_PLANE_ITERATIONS, _VOLUME_ITERATIONS = 120, 72
# With a far part, fewer iterations are needed, because they start from the binned specimen. If
# pixels are larger than the PSF's FWHM, the data do not show where in a pixel a source lies,
# and a long fit turns that error into noise. So the number rises from the first to the second
# between these FWHMs, in pixels, which are a judgement.
_HAZE_ITERATIONS, _HAZE_FWHMS = (16, 48), (1.1, 1.6)
# The properties of the same names, as shares of the dark noise. The values are empirical.
_LEAST_START, _PRECONDITIONER_FLOOR = 0.02, 0.3


class FarPart(NamedTuple):
    """What a tile needs to know of a `FarPsf`, whose arrays are too large to send to each."""

    binning: int
    near_share: float


@dataclass(frozen=True, eq=False)
class DeconvolutionParameters:
    """What all volumes or tiles of one channel share when they are deconvolved.

    Attributes
    ----------
    kernel
        The PSF, or its near part if it has a `far` one, with a sum of one.
    offset
        The camera offset. No pixel of the specimen is darker.
    dark_noise
        The noise's standard deviation in the darkest parts of the image.
    offset_variance, gain
        A linear approximation of the noise model: the variance at `offset`, and its slope.
    """

    kernel: Array
    far: FarPart | None
    description: str
    offset: float
    dark_noise: float
    offset_variance: float
    gain: float

    @property
    def iterations(self) -> int:
        """The number of Richardson-Lucy iterations."""
        if self.far:
            return round(
                np.interp(self.fwhm[-2:].mean(), _HAZE_FWHMS, _HAZE_ITERATIONS)
            )
        deep = sum(n > 1 for n in self.kernel.shape) > 2
        return _VOLUME_ITERATIONS if deep else _PLANE_ITERATIONS

    @cached_property
    def fwhm(self) -> Array:
        """The PSF's full width at half maximum along each axis, in pixels."""
        return np.array(fwhm_of(self.kernel))

    @property
    def near_share(self) -> float:
        """The share of the whole PSF's sum that is in `kernel`."""
        return self.far.near_share if self.far else 1.0

    @property
    def least_start(self) -> float:
        """The least initial intensity. Multiplicative updates cannot raise a zero."""
        return _LEAST_START * self.dark_noise

    @property
    def preconditioner_floor(self) -> float:
        """What a preconditioner adds to the intensity, so as not to vanish in empty areas."""
        return _PRECONDITIONER_FLOOR * self.dark_noise

    @property
    def zero(self) -> float:
        """The released name of `offset`, for programs that read `Report.lenses`."""
        return self.offset

    @property
    def steps(self) -> int:
        """The released name of `iterations`, for programs that read `Report.lenses`."""
        return self.iterations

    def blur(self, shape: Shape, dtype: type = np.float32) -> Blur:
        return Blur(self.kernel.astype(dtype), shape)
