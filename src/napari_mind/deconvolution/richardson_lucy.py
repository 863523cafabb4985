"""Regularised Richardson-Lucy deconvolution, accelerated by Nesterov's momentum.

It minimises the weighted squared residual of the blurred specimen, plus the penalty in
`penalty.py`. Each iteration majorises that by a parabola per pixel, which is a separable
surrogate (De Pierro, IEEE Trans. Med. Imaging 14, 1995). For shot noise and without the
penalty, this gives the Richardson-Lucy update. The momentum is multiplicative, so intensities
stay positive. Every operation is local and none adapts to the tile, so tiles agree.
"""

from dataclasses import dataclass

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.optics.blur import Blur
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.deconvolution.penalty import Penalty

# A pixel's sensitivity is the share of its intensity that reaches measured pixels. It counts as
# at least this, which limits the step size in the margin. The value is empirical.
_LEAST_SENSITIVITY = 0.02
# The variance that the blurred specimen predicts is at least this share of the data's. The
# value is empirical.
_LEAST_VARIANCE = 0.25
# One iteration multiplies a pixel by a factor within these limits. They are safeguards.
_LEAST_RATIO, _MOST_RATIO = 0.5, 4.0
# The limit on the momentum's relative change of a pixel, (new - old) / (new + old). The value
# is empirical.
_MOST_MOMENTUM = 0.25


@dataclass(frozen=True)
class Objective:
    """The data that the blurred specimen is fitted to.

    Attributes
    ----------
    intensity, variance
        The intensity above the background, and its noise's variance.
    missing
        The pixels that are ignored, unless they are also `clipped`.
    clipped
        The saturated pixels, whose values are lower bounds.
    strength
        A factor on the penalty.
    """

    intensity: Array
    variance: Array
    missing: Array
    clipped: Array | None = None
    strength: Array | float = 1.0


def richardson_lucy(
    start: Array,
    target: Objective,
    parameters: DeconvolutionParameters,
    blur: Blur,
    iterations: int,
    monitor: Monitor,
    free: Array | None = None,
) -> Array:
    """Return the specimen, with its margin. Only the pixels that are `free` change."""
    # In units of the dark noise, float32 serves whatever the image's own units are.
    unit = parameters.dark_noise
    intensity, data = (
        np.ascontiguousarray(part / unit, np.float32)
        for part in (start, target.intensity)
    )
    weights = np.ascontiguousarray(unit**2 / target.variance, np.float32)
    line = np.array(
        [parameters.offset_variance / unit**2, parameters.gain / unit], np.float32
    )
    penalty = Penalty(
        parameters.kernel,
        parameters.fwhm,
        blur.continued(np.broadcast_to(target.strength, data.shape)),
        blur.continued((line[0] + line[1] * np.maximum(data, 0)) * weights),
    )
    image = blur(intensity)
    weighted = weights * (
        np.maximum(data, image) + parameters.preconditioner_floor / unit
    )
    ignored = idle = target.missing
    if target.clipped is not None:
        ignored = target.missing & ~target.clipped
        idle = ignored | (target.clipped & (image > data))
    weights[ignored] = 0
    data_curvature = np.maximum(
        blur.adjoint(weighted * ~idle), _LEAST_SENSITIVITY * blur.continued(weighted)
    )
    del image, weighted
    if free is not None:
        data_curvature[~free] = np.inf
    extrapolated, t = intensity.copy(), np.empty(penalty.shape, np.float32)
    for done in range(iterations):
        monitor.checkpoint()
        residual = blur(extrapolated)
        _weigh_misfit(data.ravel(), weights.ravel(), line[1], residual.ravel())
        if target.clipped is not None:
            np.maximum(residual, 0, out=residual, where=target.clipped)
        _stabilise(extrapolated.ravel(), line, t.ravel())
        parts = (intensity, extrapolated, blur.adjoint(residual), data_curvature)
        _update(
            *(part.reshape(t.shape) for part in parts),
            t,
            *penalty.at(t, done),
            line,
            np.float32(done / (done + 3)),
        )
    return intensity * np.float32(unit)


@compiled
def _weigh_misfit(data: Array, weights: Array, gain: float, image: Array) -> None:
    """Replace an image by its residual, divided by the variance that the image predicts.

    Unlike the data's variance, that conserves the total intensity. `weights` is one over the
    data's variance.
    """
    for i in range(len(image)):
        misfit = (data[i] - image[i]) * weights[i]
        image[i] = misfit / max(
            np.float32(1) - gain * misfit, np.float32(_LEAST_VARIANCE)
        )


@compiled
def _stabilise(intensity: Array, line: Array, t: Array) -> None:
    """Fill `t` with the variance-stabilising transform, the integral of one over sigma.

    The variance is line[0] + line[1] * intensity.
    """
    dark, gain = line
    root = np.sqrt(dark)
    for i in range(len(intensity)):
        t[i] = (intensity[i] + intensity[i]) / (
            np.sqrt(dark + gain * intensity[i]) + root
        )


@compiled
def _update(
    intensity: Array,
    extrapolated: Array,
    descent: Array,
    data_curvature: Array,
    t: Array,
    w: Array,
    u: Array,
    laplacian: Array,
    line: Array,
    momentum: float,
) -> None:
    """Set `intensity` to the surrogate's minimum, and `extrapolated` beyond it by the momentum.

    The surrogate is taken at `extrapolated`. `descent` is the negative gradient of the data
    term. `w`, `u` and `laplacian` come from `Penalty.at`.
    """
    count, depth, height, width = t.shape
    dark, gain = line
    one = np.float32(1)
    half = np.float32(0.5)
    most = np.float32(_MOST_MOMENTUM)
    least = np.float32(1e-6)
    least_ratio, most_ratio = np.float32(_LEAST_RATIO), np.float32(_MOST_RATIO)
    # No row of the Laplacian sums to more than this in magnitude.
    spread = np.float32(4 * ((depth > 1) + (height > 1) + 1))
    gradient, bound = np.empty(width, np.float32), np.empty(width, np.float32)
    for n in range(count):
        for z in range(depth):
            for y in range(height):
                t0, w0, u0, b0 = t[n, z, y], w[n, z, y], u[n, z, y], laplacian[n, z, y]
                gradient[:], bound[:] = 0, 0
                for at_z, at_y in ((z, y - 1), (z, y + 1), (z - 1, y), (z + 1, y)):
                    if not (0 <= at_z < depth and 0 <= at_y < height):
                        continue
                    t1, w1 = t[n, at_z, at_y], w[n, at_z, at_y]
                    u1, b1 = u[n, at_z, at_y], laplacian[n, at_z, at_y]
                    for x in range(width):
                        link = w0[x] + w1[x]
                        gradient[x] += half * link * (t0[x] - t1[x]) + b1[x] - b0[x]
                        bound[x] += link + spread * (u0[x] + u1[x])
                for side in range(2):
                    here = slice(side, width - 1 + side)
                    there = slice(1 - side, width - side)
                    ta, wa, ua, ba = t0[here], w0[here], u0[here], b0[here]
                    t1, w1, u1, b1 = t0[there], w0[there], u0[there], b0[there]
                    gradients, bounds = gradient[here], bound[here]
                    for x in range(width - 1):
                        link = wa[x] + w1[x]
                        gradients[x] += half * link * (ta[x] - t1[x]) + b1[x] - ba[x]
                        bounds[x] += link + spread * (ua[x] + u1[x])
                old, now = intensity[n, z, y], extrapolated[n, z, y]
                descents, curvatures = descent[n, z, y], data_curvature[n, z, y]
                for x in range(width):
                    slope = one / np.sqrt(dark + gain * now[x])
                    curvature = curvatures[x] + now[x] * bound[x] * slope * slope
                    rise = (descents[x] - gradient[x] * slope) / curvature
                    new = max(
                        now[x] * min(max(one + rise, least_ratio), most_ratio), least
                    )
                    change = momentum * (new - old[x]) / (new + old[x])
                    change = min(max(change, -most), most)
                    now[x], old[x] = new * (one + change) / (one - change), new
