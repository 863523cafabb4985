"""Tells a PSF that is really wrong from one that is merely imperfect.

The size of the residual does not tell them apart. A field of beads that is deconvolved with its
own mean bead needs as large an allowance as a cell with a PSF that is twice too wide. So this
module looks at what is missing: a wrong PSF cannot reproduce the fine detail, or the haze.
"""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.fitting import Specimen
from napari_mind.deconvolution.observation import Observation

#: A PSF whose error is at most this share of the signal is never called wrong. This and the
#: next four numbers are judgements.
SLIGHT_ERROR = 0.02
# Fine detail is what a Gaussian filter removes. Its standard deviation is this many FWHMs, and
# at least this many pixels.
_DETAIL_SD, _LEAST_DETAIL_SD = 0.2, 0.6
# In sigma. Detail below the first may be remaining noise, and detail above the second is real.
_FAINT, _REAL_DETAIL = 0.5, 1.5
# The share of the detail's energy that may stay unexplained. In the test images the right
# optics left at most 0.09 of it, and a PSF twice too wide at least 0.19. With a far part the
# iteration ends sooner, and the right optics left up to 0.2.
_LACKING, _LACKING_IN_HAZE = 0.14, 0.3
# The binned stacks' mismatch was at most 0.015 with the right aperture, and at least 0.05
# with half of it.
_MISMATCH = 0.035


def psf_is_wrong(
    observation: Observation,
    picture: Array,
    variance: Array,
    found: Specimen,
    monitor: Monitor,
) -> bool:
    """Tell whether the blurred specimen misses the denoised picture's detail or its haze."""
    if found.model_error <= SLIGHT_ERROR:
        return False
    if observation.out_of_focus and observation.out_of_focus.mismatch > _MISMATCH:
        return True
    image = found.image + observation.misfit
    if observation.out_of_focus and observation.gap(image, SLIGHT_ERROR, monitor) <= 0:
        return False
    sd = np.maximum(_DETAIL_SD * observation.parameters.fwhm, _LEAST_DETAIL_SD)
    sd[:-2] = 0

    def energy(values: Array) -> Array:
        detail = np.square(values - ndimage.gaussian_filter(values, sd)) / variance
        return np.maximum(detail - _FAINT**2, 0) * ~observation.confidence.missing

    lacking = energy(picture - image)
    most = (_LACKING_IN_HAZE if observation.out_of_focus else _LACKING) * energy(
        picture
    ).sum()
    return bool(lacking.max() > _REAL_DETAIL**2 and lacking.sum() > most)
