"""What several frames or planes tell about the noise, that one cannot."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.noise.blocks import Blocks
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample

_FINE = 0.6
# In a smaller plane, a few sharp edges would pass for a fixed pattern.
_SMALLEST_PLANE = 48
# Planes whose finest detail differs by less than this share of it have something in common.
SHARING = 0.93
# With less than this, they are copies, and their difference says nothing.
COPIES = 0.02
# A smaller correlation along the stack is taken as none.
_WEAKEST = 0.06
# Levels count as uneven from this ratio of variances on, beyond what chance explains.
_UNEVEN = 1.15
# The relative error of a level that smoothing aims at.
_LEVEL_ERROR = 0.03
# The least variance of a fixed pattern, as a share of the noise's: by pixel, and by line.
_FAINTEST_PIXELS, _FAINTEST_LINES = 0.08, 0.02


def changing_share(sample: Sample) -> float:
    """Return the share of the finest detail's power that differs between partners."""
    blocks = Blocks.of(sample)
    if len(blocks) < 24:
        return 1.0
    fine = blocks.frequency > _FINE
    changing, shared = (
        p[:, fine].mean(axis=1) for p in (blocks.power, blocks.sum_power)
    )
    total = changing + shared
    # Each block has an equal say, so that a few sharp edges do not decide.
    used = total > 0
    return float(np.mean(2 * changing[used] / total[used])) if used.any() else 1.0


def correlation_along(runs: Sequence[Sequence[Array]]) -> tuple[float, ...]:
    """Return the noise's correlation at 1, 2, ... planes, from runs of successive ones.

    Noise is forgotten within a few planes, and the difference then stops growing. What
    stays alike for longer is taken as the specimen's.
    """
    shares = np.array(
        [
            changing_share(
                Sample(
                    [plane for run in runs for plane in run[:-lag]],
                    [plane for run in runs for plane in run[lag:]],
                )
            )
            for lag in range(1, len(runs[0]))
        ]
    )
    if len(shares) < 3 or shares[-1] < 0.5 or shares[-2] < (1 - _WEAKEST) * shares[-1]:
        return ()
    lags = 1 - shares / shares[-2:].mean()
    count = int(np.argmax(np.append(lags, 0) < _WEAKEST))
    return tuple(round(float(lag), 3) for lag in lags[:count])


def plane_levels(
    sample: Sample, model: NoiseModel, correlation: Correlation
) -> tuple[Array, Array]:
    """Return the logarithm of each plane's variance over the law's, and its error."""
    blocks = Blocks.of(replace(sample, factors=()))
    levels, errors = np.zeros(len(sample.planes)), np.full(len(sample.planes), np.inf)
    if not len(blocks):
        return levels, errors
    coarse, (_, fine, _), *_ = blocks.variances(correlation)
    expected = model.variance(blocks.means)
    weights = 1 / (expected + 0.1 * expected.mean())
    for number in range(len(levels)):
        mine = np.flatnonzero((blocks.plane == number) & (blocks.extremes[1] < 0.05))
        if len(mine) < 6:
            continue
        ratio, rough = fine[mine] * weights[mine], coarse[mine] * weights[mine]
        middle, upper = np.quantile(ratio, [0.5, 0.85])
        flat = rough <= max(2.5 * ratio.mean(), np.quantile(rough, 0.4))
        kept = mine[flat & (ratio <= upper + 4 * (upper - middle))]
        found, wanted = fine[kept] * weights[kept], expected[kept] * weights[kept]
        if len(kept) >= 4 and found.sum() > 0 < wanted.sum():
            levels[number] = math.log(found.sum() / wanted.sum())
            spread = max(np.std(found / found.mean() - wanted / wanted.mean()), 0.3)
            errors[number] = spread * math.sqrt(blocks.overlap / len(kept))
    return levels, errors


def uneven(levels: Array, errors: Array) -> bool:
    return (levels - 2.5 * errors).max() - (levels + 2.5 * errors).min() > math.log(
        _UNEVEN
    )


def profile(
    places: Array, levels: Array, errors: Array, length: int
) -> tuple[tuple[float, float], ...]:
    """Return pairs of place and factor from end to end of an axis, or none if it is even."""
    known = np.isfinite(errors)
    if known.sum() < 2:
        return ()
    places, levels, error = places[known], levels[known], np.median(errors[known])
    slope, height = np.polyfit(places, levels, 1)
    sd = min((error / _LEVEL_ERROR) ** 2 / 3.5, len(places))
    bends = ndimage.gaussian_filter1d(levels - slope * places - height, sd + 1e-3)
    at = np.unique([0, *places, length - 1])
    smooth = slope * at + np.interp(at, places, bends)
    if not uneven(smooth, np.array(min(error, _LEVEL_ERROR))):
        return ()
    factors = np.exp(smooth - smooth.mean())
    return tuple(
        (float(a), round(float(f), 4)) for a, f in zip(at, factors, strict=True)
    )


def fixed_pattern(sample: Sample) -> tuple[float, ...]:
    """Return the deviations of the offsets of pixels, columns and rows, or none.

    A sensor's pattern is shared by partners, is as strong at the finest scale as at the
    next, and shows in the darkest blocks too. A specimen's texture is not all three.
    """
    if not sample.partners or min(sample.planes[0].shape) < _SMALLEST_PLANE:
        return ()
    if len(blocks := Blocks.of(sample)) < 100:
        return ()
    blocks = blocks.part(blocks.means <= np.median(blocks.means))
    fine = np.zeros(blocks.frequency.shape, bool)
    fine[4:, 4:] = True
    middle = (blocks.frequency < 0.7) & ~fine
    middle[0], middle[:, 0] = False, False
    if not (noise := _typical(blocks.power[:, fine])):
        return ()

    def shared(where: Array) -> float:
        sums, differences = blocks.sum_power[:, where], blocks.power[:, where]
        return (_typical(sums) - _typical(differences)) / 2

    chance = 3 * noise * math.sqrt(blocks.overlap / len(blocks))
    pixels, variances = shared(fine), [0.0, 0.0, 0.0]
    if (
        pixels > max(_FAINTEST_PIXELS * noise, chance / 2)
        and shared(middle) < 2.5 * pixels
    ):
        variances[0] = pixels
    columns = np.zeros_like(fine)
    columns[0, 4:] = True
    for number, line in enumerate((columns, columns.T), 1):
        beside = max(shared(np.roll(line, 1, number - 1)), 0)
        excess = _shared_by_lines(blocks, number) - beside
        if excess > max(len(line) * _FAINTEST_LINES * noise, 2 * chance, beside):
            variances[number] = excess / len(line)
    return tuple(map(math.sqrt, variances)) if any(variances) else ()


def _shared_by_lines(blocks: Blocks, axis: int) -> float:
    """Return the fine power that partners share, and that is constant along this axis.

    A steep gradient leaks into the DCT's high frequencies, so this uses the orthogonal
    polynomials above the third degree, which a smooth profile has none of.
    """
    assert blocks.partners is not None
    edge = blocks.pixels.shape[axis]
    fine = np.linalg.qr(np.vander(np.linspace(-1, 1, edge), increasing=True))[0][:, 4:]
    scale = np.sqrt(2 * edge * blocks.factor)[:, None]
    sums, differences = (
        np.square((blocks.pixels + sign * blocks.partners).sum(axis) @ fine / scale)
        for sign in (1, -1)
    )
    return (_typical(sums) - _typical(differences)) / 2


def _typical(powers: Array) -> float:
    """Return the mean power, from the median block, so that edges and spots play no part."""
    return float(np.median(powers.mean(axis=1)) / (1 - 2 / (9 * powers.shape[1])) ** 3)
