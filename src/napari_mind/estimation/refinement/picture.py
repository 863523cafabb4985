"""The refined picture, before it is brought inside the confidence set."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.refinement.candidates import Proposer
from napari_mind.estimation.refinement.risk import best_mix

# In units of sigma: where the pilot is nearer to the data by this much, it takes over.
_STANDOUT_FROM, _STANDOUT_FULLY = 1.5, 2.5
_BRIGHTNESS_WINDOW = 33


def refined(confidence: ConfidenceSet, proposer: Proposer) -> Array:
    """Return the best picture, in the image's units."""
    noisy = proposer.noisy
    candidates = proposer.propose(noisy)
    picture = best_mix(confidence, proposer, candidates)
    # Block filters spread a lone spot or a one-frame flash thin. MIND keeps it.
    lead = candidates.pilot - picture
    towards_data = lead * np.sign(noisy - candidates.pilot)
    standing = towards_data / np.sqrt(
        proposer.variance(np.maximum(picture, candidates.pilot))
    )
    picture += lead * np.clip(
        (standing - _STANDOUT_FROM) / (_STANDOUT_FULLY - _STANDOUT_FROM), 0, 1
    )
    # Give each plane its own local brightness back, which also undoes the pilot's bias.
    lost = np.where(confidence.missing, 0, noisy - picture)
    for _ in range(2):
        lost = ndimage.uniform_filter(
            lost,
            _BRIGHTNESS_WINDOW if lost.ndim > 1 else _BRIGHTNESS_WINDOW**2,
            axes=range(lost.ndim)[-2:],
        )
    return proposer.to_image(picture + lost)
