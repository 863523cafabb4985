"""The integral of the first spot in each fitted patch, with its standard error."""

from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.measuring.spots.fitting import Patches, refine
from napari_mind.measuring.spots.shapes import (
    AMPLITUDE,
    LOG_SD,
    PARAMETERS,
    PRIORS,
    Kind,
    X,
    Y,
)

# A spot whose size is more than this many standard errors from the expected one gets a looser
# prior. Chosen by hand: 1.2% of ordinary spots are that far out.
_OUTLYING = 2.5
# The bias from fitting a position is computed as if every spot were at least this many standard
# errors high, because its formula holds only for clear peaks. Chosen by hand.
_FAINTEST = 3.0


class Integrals(NamedTuple):
    """Each array has one row per patch. Lengths are in units of the expected SD."""

    #: The height, times the standard deviation along each dimension.
    values: Array
    #: Its standard error if positions and sizes were known, and with their uncertainty.
    noise: Array
    error: Array
    #: The logarithm of the standard deviation without its prior, and its inverse variance.
    log_sd: Array
    precision: Array
    #: The weighted sum of a patch with these is its spot's height, whatever the other shapes.
    height_weights: Array


def integrals(
    patches: Patches, points: Array, variance: Array, spread: float, dimensions: int
) -> Integrals:
    """Fit the patches a last time, and propagate their pixels' `variance` through the fit.

    `spread` says how much the logarithm of the standard deviation varies between spots.
    """
    _tighten_sd_priors(patches, points, spread)
    # All pixels get equal weights. The fit then recovers the same share of a non-Gaussian
    # spot's intensity, however bright the spot is.
    core = np.exp(-np.square(points).sum(axis=0))
    typical = np.sqrt(np.einsum("np,p", variance, core / core.sum()))
    patches.weights = ((patches.weights > 0) / typical[:, None]).astype(np.float32)
    refine(patches, points)
    jacobian, _ = patches.linearised(points)
    information, linear = patches.information(jacobian), patches.linear
    covariance, priors = np.linalg.inv(information), patches.prior_deviations
    jacobian *= patches.weights[:, None]

    known = np.linalg.inv(information[:, linear][:, :, linear])[:, 0]
    height_weights = np.einsum("nk,nkp->np", known, jacobian[:, linear])
    noise = np.sqrt((height_weights**2 * variance).sum(axis=1)).clip(1e-30)

    height, log_sd = patches.parameters[:, [AMPLITUDE, LOG_SD]].T
    response = (
        covariance[:, AMPLITUDE] + dimensions * height[:, None] * covariance[:, LOG_SD]
    )
    influence = np.einsum("nk,nkp->np", response, jacobian)
    from_prior = response[:, LOG_SD] / priors[:, LOG_SD]
    error = np.sqrt((influence**2 * variance).sum(axis=1) + from_prior**2)

    # A fitted position moves towards positive noise, which biases the height. Each free
    # coordinate adds one to the squared height in standard errors. A coordinate counts as
    # free if the data determine it better than its prior does.
    own = np.einsum("nkk->nk", covariance)
    free = np.count_nonzero(own[:, [Y, X]] < priors[:, [Y, X]] ** 2 / 2, axis=1)
    bias = free / 2 / np.maximum(np.abs(height) / noise, _FAINTEST) ** 2

    size = np.exp(dimensions * log_sd)
    precision = np.maximum(1 / own[:, LOG_SD] - priors[:, LOG_SD] ** -2, 1e-6)
    return Integrals(
        height * size * (1 - bias),
        noise * size,
        error * size,
        log_sd / (own[:, LOG_SD] * precision),
        precision,
        height_weights,
    )


def _tighten_sd_priors(patches: Patches, points: Array, spread: float) -> None:
    """Tighten the priors on spots' sizes to the population's spread, except for outliers."""
    information = patches.information(patches.linearised(points)[0])
    variances = np.einsum("nkk->nk", np.linalg.inv(information))
    for shape, kinds in enumerate(patches.kinds.T):
        at, spots = shape * PARAMETERS + LOG_SD, kinds == Kind.SPOT
        usual = _OUTLYING**2 * (variances[spots, at] + spread**2)
        beyond = np.maximum(patches.parameters[spots, at] ** 2 - usual, 0)
        priors = patches.prior_deviations
        priors[spots, at] = np.clip(
            np.sqrt(spread**2 + beyond), PRIORS.min(), priors[spots, at]
        )
