"""Measures what needs several frames or planes: correlation, levels and fixed patterns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array
from napari_mind.noise.blocks import FEWEST_BLOCKS, FINE_FREQUENCY, Blocks
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.groups import FENCE, UPPER_QUANTILE
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample

#: If under this share of the finest detail changes between two planes, they have something in
#: common. The value is empirical.
SHARING = 0.93
#: If under this share changes, the planes are copies, and their difference shows no noise. It
#: is a judgement.
COPIES = 0.02
# A correlation along the stack is measured only if at least this share changes between the
# planes that are furthest apart. It is a judgement.
_LEAST_CHANGING = 0.5
# A weaker correlation along the stack is taken as none. The value is empirical.
_WEAKEST = 0.03

# The planes' variances are uneven if they differ by this ratio, beyond this many standard
# errors. The values are empirical.
_UNEVEN, _CHANCE_ERRORS = 1.15, 2.5
# The variances are smoothed along the stack until they have this relative error. The value is
# empirical.
_LEVEL_ERROR = 0.03
# A block is weighted by 1 / (its expected variance + this share of the mean one). A plane needs
# this many blocks. Both are judgements.
_WEIGHT_FLOOR, _FEWEST_IN_PLANE = 0.1, 6
# The least relative scatter of the blocks' variances. With the some 25 coefficients of the
# second fine set, chance alone gives about sqrt(2 / 25).
_LEAST_SPREAD = 0.3

# A fixed pattern is looked for in planes with at least this edge, in pixels, and in at least
# this many blocks. With less, a few sharp edges could look like one. Both are judgements.
_SMALLEST_PLANE, _PATTERN_BLOCKS = 48, 100
# The least variance of a fixed pattern, as a share of the noise's: of pixels, and of lines. The
# values are empirical.
_FAINTEST_PIXELS, _FAINTEST_LINES = 0.08, 0.02
# A pattern must also exceed chance, which is this multiple of the noise's variance over the
# root of the number of blocks. The value is empirical.
_PATTERN_ERRORS = 3.0
# Under this frequency, a pattern of pixels has at most this multiple of its finest power, and
# texture has more. The values are empirical.
_MIDDLE_FREQUENCY, _WHITE = 0.7, 2.5


def changing_share(sample: Sample) -> float:
    """Return the share of the finest detail's power that differs between partners."""
    if not sample.partners or len(blocks := Blocks.of(sample)) < FEWEST_BLOCKS:
        return 1.0
    fine = blocks.frequency > FINE_FREQUENCY
    changing, shared = (
        p[:, fine].mean(axis=1) for p in (blocks.power, blocks.sum_power)
    )
    total = changing + shared
    # Each block has the same weight, so that a few sharp edges do not decide.
    used = total > 0
    return float(np.mean(2 * changing[used] / total[used])) if used.any() else 1.0


def correlation_along(runs: Sequence[Sequence[Array]]) -> tuple[float, ...]:
    """Return the noise's correlation at 1, 2, ... planes, from runs of successive ones.

    The noise is independent after a few planes, and the difference then stops growing. What
    stays the same for longer is taken as the specimen's.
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
    if (
        len(shares) < 3
        or shares[-1] < _LEAST_CHANGING
        or shares[-2] < (1 - _WEAKEST) * shares[-1]
    ):
        return ()
    lags = 1 - shares / shares[-2:].mean()
    count = int(np.argmax(np.append(lags, 0) < _WEAKEST))
    return tuple(round(float(lag), 3) for lag in lags[:count])


def plane_levels(
    sample: Sample, model: NoiseModel, correlation: Correlation
) -> tuple[Array, Array]:
    """Return the logarithm of each plane's variance over the model's, and its error."""
    blocks = Blocks.of(replace(sample, factors=()))
    levels, errors = np.zeros(len(sample.planes)), np.full(len(sample.planes), np.inf)
    if not len(blocks):
        return levels, errors
    _, _, shells, freedom, _ = blocks.variances(correlation)
    fine = np.average(shells[1:], axis=0, weights=freedom[1:])
    expected = model.variance(blocks.means)
    weights = 1 / (expected + _WEIGHT_FLOOR * expected.mean())
    for number in range(len(levels)):
        mine = np.flatnonzero(blocks.plane == number)
        if len(mine) < _FEWEST_IN_PLANE:
            continue
        ratio = fine[mine] * weights[mine]
        middle, upper = np.quantile(ratio, [0.5, UPPER_QUANTILE])
        kept = mine[ratio <= upper + FENCE * (upper - middle)]
        found, wanted = fine[kept] * weights[kept], expected[kept] * weights[kept]
        if found.sum() > 0 < wanted.sum():
            levels[number] = math.log(found.sum() / wanted.sum())
            spread = max(
                np.std(found / found.mean() - wanted / wanted.mean()), _LEAST_SPREAD
            )
            errors[number] = spread * math.sqrt(blocks.overlap / len(kept))
    return levels, errors


def uneven(levels: Array, errors: Array) -> bool:
    """Tell whether these logarithms of variances differ by more than chance explains."""
    chance = _CHANCE_ERRORS * errors
    return (levels - chance).max() - (levels + chance).min() > math.log(_UNEVEN)


def profile(
    places: Array, levels: Array, errors: Array, length: int
) -> tuple[tuple[float, float], ...]:
    """Return pairs of place and factor from end to end of an axis, or none if it is even."""
    known = np.isfinite(errors)
    if known.sum() < 2:
        return ()
    places, levels, error = places[known], levels[known], np.median(errors[known])
    slope, height = np.polyfit(places, levels, 1)
    # A Gaussian filter averages 2 sqrt(pi) values for each unit of its standard deviation.
    sd = min((error / _LEVEL_ERROR) ** 2 / (2 * math.sqrt(math.pi)), len(places))
    bends = ndimage.gaussian_filter1d(levels - slope * places - height, sd + 1e-3)
    at = np.unique([0, *places, length - 1])
    smooth = slope * at + np.interp(at, places, bends)
    if not uneven(smooth, np.array(min(error, _LEVEL_ERROR))):
        return ()
    factors = np.exp(smooth - smooth.mean()).clip(1e-4)
    return tuple(
        (float(a), round(float(f), 4)) for a, f in zip(at, factors, strict=True)
    )


def fixed_pattern(sample: Sample) -> tuple[float, ...]:
    """Return the standard deviations of the offsets of pixels, columns and rows, or none.

    A sensor's pattern is shared by partners, is as strong at the finest scale as at the
    next, and shows in the darkest blocks too. A specimen's texture fails one of these.
    """
    if not sample.partners or min(sample.planes[0].shape) < _SMALLEST_PLANE:
        return ()
    if len(blocks := Blocks.of(sample)) < _PATTERN_BLOCKS:
        return ()
    blocks = blocks.part(blocks.means <= np.median(blocks.means))
    fine = np.zeros(blocks.frequency.shape, bool)
    fine[4:, 4:] = True
    middle = (blocks.frequency < _MIDDLE_FREQUENCY) & ~fine
    middle[0], middle[:, 0] = False, False
    if not (noise := _typical(blocks.power[:, fine])):
        return ()

    def shared(where: Array) -> float:
        sums, differences = blocks.sum_power[:, where], blocks.power[:, where]
        return (_typical(sums) - _typical(differences)) / 2

    chance = _PATTERN_ERRORS * noise * math.sqrt(blocks.overlap / len(blocks))
    pixels, variances = shared(fine), [0.0, 0.0, 0.0]
    if (
        pixels > max(_FAINTEST_PIXELS * noise, chance / 2)
        and shared(middle) < _WHITE * pixels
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
