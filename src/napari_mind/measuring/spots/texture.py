"""How far the specimen's own texture exceeds the noise, at the scale of a spot.

The measure is the image's curvature along the direction in which it varies least. Fibres
and edges have no such curvature, so they do not count as texture. The model of each patch
allows for them instead.
"""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.measuring.spots.binning import BinnedVolume

# In SDs, the scale at which a second derivative passes about the same frequencies as the
# matched filter.
_SCALE = 1.4
# In SDs, the Gaussian over which a direction is found. Chosen by hand.
_DIRECTION = 3.0
# In SDs, the radius of the neighbourhood whose texture counts. Chosen by hand.
_NEIGHBOURHOOD = 12.0
# The curvature is smooth, so every second bin is enough.
_STRIDE = 2
# Both come from simulations of pure noise. The first is the median size of the curvature, in
# standard errors of a second derivative. The second is the relative error of that median in one
# neighbourhood. The measured spread is raised by one such error, and only the part that noise
# would not reach by chance counts as texture.
_MEDIAN, _ERROR = 0.58, 0.11


def texture(volume: BinnedVolume, values: Array, bins: Array) -> Array:
    """Return the variation of `values` around these bins, as a multiple of the noise's."""
    long = volume.long
    planes, plane_of = np.unique(bins[:, 0], return_inverse=True)
    sds = volume.sds * long * (1, _SCALE, _SCALE)

    def filtered(image: Array, y: int, x: int) -> Array:
        if y and not long[1]:
            return np.zeros_like(image[:, :, ::_STRIDE])
        for axis, order in ((2, x), (1, y))[: 1 + long[1]]:
            image = ndimage.correlate1d(image, _derivative(sds[axis], order), axis)
            image = image.take(range(0, image.shape[axis], _STRIDE), axis)
        return image

    image = ndimage.gaussian_filter(values, (sds[0], 0, 0))[planes]
    yy, xy, xx = (filtered(image, y, 2 - y) for y in (2, 1, 0))
    curvature = xx
    if long[1]:
        # The local mean of the squared Hessian is a structure tensor. It gives twice the
        # angle of the direction in which the image varies most.
        cosine, sine = (
            ndimage.gaussian_filter(
                (xx + yy) * part, (0, *(_DIRECTION * volume.sds[1:] / _STRIDE))
            )
            for part in (xx - yy, 2 * xy)
        )
        length = np.maximum(np.hypot(cosine, sine), 1e-300)
        curvature = (xx + yy - ((xx - yy) * cosine + 2 * xy * sine) / length) / 2
    kernels = [_derivative(w, order) for w, order in zip(sds, (0, 0, 2), strict=True)]
    kernel = np.einsum("z,y,x", *kernels)
    variance = volume.variance(filtered(image, 0, 0)) * filtered(
        volume.factor[planes], 0, 0
    )
    error = np.sqrt(variance) * np.linalg.norm(kernel) * volume.level(kernel, 0.0)
    unmeasured = (volume.missing & ~volume.saturated)[planes, ::_STRIDE, ::_STRIDE]
    sizes = np.where(unmeasured, np.inf, np.abs(curvature) / np.maximum(error, 1e-100))
    spread = _medians_around(sizes, plane_of, bins[:, 1:] // _STRIDE, volume) / _MEDIAN
    by_chance = ((1 + _ERROR) * (1 + 2 * _ERROR)) ** 2 - 1
    return np.sqrt(np.maximum(((1 + _ERROR) * spread) ** 2 - by_chance, 1))


def _derivative(sd: float, order: int) -> Array:
    """Return a Gaussian kernel or its derivative, with `sd` as the unit of length.

    The kernel ends at 4 `sd`, as SciPy's do. It has one tap if `sd` is zero.
    """
    at = np.arange(-int(4 * sd), int(4 * sd) + 1) / (sd or 1)
    gaussian = np.exp(-(at**2) / 2) / np.exp(-(at**2) / 2).sum()
    return gaussian * (1, at, at**2 - gaussian @ at**2)[order]


def _medians_around(
    sizes: Array, planes: Array, at: Array, volume: BinnedVolume
) -> Array:
    """Return the median of the finite sizes near each place."""
    reach = (_NEIGHBOURHOOD * volume.sds[1:] / _STRIDE * volume.long[1:]).astype(int)
    padded = np.pad(sizes, [(0, 0), *((n, n) for n in reach)], constant_values=np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, (1, 2))
    near = np.sort(windows[planes, *at.T].reshape(len(at), -1))
    return near[np.arange(len(at)), np.isfinite(near).sum(axis=1) // 2]
