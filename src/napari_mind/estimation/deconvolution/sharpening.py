"""Minimises the misfit of a specimen's blur, plus a penalty on its roughness.

The misfit is a weighted sum of squares. Each iteration bounds it by a parabola per pixel
(De Pierro, IEEE Trans. Med. Imaging 14, 1995), which without the penalty gives
Richardson-Lucy's step for photon noise. Nesterov's momentum is applied to ratios, so light
stays positive. Every operation is local and none is tuned to the tile, so tiles agree.
"""

from dataclasses import dataclass

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import compiled
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.deconvolution.parameters import DeconvolutionParameters
from napari_mind.estimation.deconvolution.penalty import Penalty
from napari_mind.optics.blur import Blur

# A pixel that sends the measured ones less than this share of its light moves slowly.
_BARELY_SEEN = 0.02
# A clipped pixel holds nothing back once its estimate is this many times the clipping level.
_WELL_ABOVE = 1.2


@dataclass(frozen=True)
class Aim:
    """What the specimen's blur should come to.

    Attributes
    ----------
    light, variance
        The intensity above the background, and its noise's variance.
    missing
        The pixels that say nothing, unless they are `clipped`: those say "at least this".
    strength
        A factor on the penalty.
    """

    light: Array
    variance: Array
    missing: Array
    clipped: Array | None = None
    strength: Array | float = 1.0


def sharpened(
    start: Array,
    aim: Aim,
    parameters: DeconvolutionParameters,
    blur: Blur,
    steps: int,
    monitor: Monitor,
    free: Array | None = None,
) -> Array:
    """Return the specimen, with its margin. Only the pixels that are `free` change."""
    # In units of the dark noise, float32 serves whatever the image's own units are.
    unit = parameters.dark_noise
    light, target = (
        np.ascontiguousarray(part / unit, np.float32) for part in (start, aim.light)
    )
    weights = np.ascontiguousarray(unit**2 / aim.variance, np.float32)
    line = np.array(
        [parameters.offset_variance / unit**2, parameters.gain / unit], np.float32
    )
    penalty = Penalty(
        parameters.kernel,
        parameters.fwhm,
        blur.continued(np.broadcast_to(aim.strength, target.shape)),
        blur.continued((line[0] + line[1] * np.maximum(target, 0)) * weights),
    )
    image = blur(light)
    load = weights * (np.maximum(target, image) + parameters.pedestal / unit)
    ignored = idle = aim.missing
    if aim.clipped is not None:
        ignored = aim.missing & ~aim.clipped
        idle = ignored | (aim.clipped & (image > _WELL_ABOVE * target))
    weights[ignored] = 0
    stiffness = np.maximum(
        blur.adjoint(load * ~idle), _BARELY_SEEN * blur.continued(load)
    )
    del image, load
    if free is not None:
        stiffness[~free] = np.inf
    ahead, t = light.copy(), np.empty(penalty.shape, np.float32)
    for done in range(steps):
        monitor.checkpoint()
        lack = blur(ahead)
        _weigh_misfit(target.ravel(), weights.ravel(), line[1], lack.ravel())
        if aim.clipped is not None:
            np.maximum(lack, 0, out=lack, where=aim.clipped)
        _stabilise(ahead.ravel(), line, t.ravel())
        parts = (light, ahead, blur.adjoint(lack), stiffness)
        _step(
            *(part.reshape(t.shape) for part in parts),
            t,
            *penalty.at(t, done),
            line,
            np.float32(done / (done + 3)),
        )
    return light * np.float32(unit)


@compiled
def _weigh_misfit(target: Array, weights: Array, gain: float, image: Array) -> None:
    """Replace an image by its misfit over its own variance, which conserves the light.

    `weights` is one over the target's variance. The image's is at least a quarter of that.
    """
    for i in range(len(image)):
        misfit = (target[i] - image[i]) * weights[i]
        image[i] = misfit / max(np.float32(1) - gain * misfit, np.float32(0.25))


@compiled
def _stabilise(light: Array, line: Array, t: Array) -> None:
    """Integrate one over sigma, for a variance of line[0] + line[1] * light."""
    dark, gain = line
    root = np.sqrt(dark)
    for i in range(len(light)):
        t[i] = (light[i] + light[i]) / (np.sqrt(dark + gain * light[i]) + root)


@compiled
def _step(
    light: Array,
    ahead: Array,
    pull: Array,
    stiffness: Array,
    t: Array,
    w: Array,
    u: Array,
    bends: Array,
    line: Array,
    momentum: float,
) -> None:
    """Go from `ahead` to the least of the parabolas, and on by a share of that step.

    `pull` is the misfit's downward slope. `w`, `u` and `bends` come from `Penalty.at`.
    """
    count, depth, height, width = t.shape
    dark, gain = line
    one, half, most, least = (
        np.float32(1),
        np.float32(0.5),
        np.float32(0.25),
        np.float32(1e-6),
    )
    most_rise = np.float32(4)
    # No row of the Laplacian sums to more than this in magnitude.
    spread = np.float32(4 * ((depth > 1) + (height > 1) + 1))
    force, bound = np.empty(width, np.float32), np.empty(width, np.float32)
    for n in range(count):
        for z in range(depth):
            for y in range(height):
                t0, w0, u0, b0 = t[n, z, y], w[n, z, y], u[n, z, y], bends[n, z, y]
                force[:], bound[:] = 0, 0
                for at_z, at_y in ((z, y - 1), (z, y + 1), (z - 1, y), (z + 1, y)):
                    if not (0 <= at_z < depth and 0 <= at_y < height):
                        continue
                    t1, w1 = t[n, at_z, at_y], w[n, at_z, at_y]
                    u1, b1 = u[n, at_z, at_y], bends[n, at_z, at_y]
                    for x in range(width):
                        link = w0[x] + w1[x]
                        force[x] += half * link * (t0[x] - t1[x]) + b1[x] - b0[x]
                        bound[x] += link + spread * (u0[x] + u1[x])
                for side in range(2):
                    here, there = (
                        slice(side, width - 1 + side),
                        slice(1 - side, width - side),
                    )
                    ta, wa, ua, ba = t0[here], w0[here], u0[here], b0[here]
                    t1, w1, u1, b1 = t0[there], w0[there], u0[there], b0[there]
                    forces, bounds = force[here], bound[here]
                    for x in range(width - 1):
                        link = wa[x] + w1[x]
                        forces[x] += half * link * (ta[x] - t1[x]) + b1[x] - ba[x]
                        bounds[x] += link + spread * (ua[x] + u1[x])
                old, now = light[n, z, y], ahead[n, z, y]
                pulls, stiff = pull[n, z, y], stiffness[n, z, y]
                for x in range(width):
                    slope = one / np.sqrt(dark + gain * now[x])
                    curvature = stiff[x] + now[x] * bound[x] * slope * slope
                    rise = (pulls[x] - force[x] * slope) / curvature
                    new = max(now[x] * min(max(one + rise, half), most_rise), least)
                    change = momentum * (new - old[x]) / (new + old[x])
                    change = min(max(change, -most), most)
                    now[x], old[x] = new * (one + change) / (one - change), new
