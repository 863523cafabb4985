"""The significance map: where a volume is brighter or darker than its surroundings.

The map holds a lower confidence limit for the size of the contrast: an atom's contrast, less
the threshold times its noise. If the noise grows with the intensity, it is evaluated at the
brighter of core and surroundings. The statistic's tail is then lighter than a Gaussian's, also
for shot noise and for an EMCCD.

Atoms also respond beside a bright object, where there is nothing to see. Such side lobes are
suppressed, which can only lower the family-wise error rate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import ROUNDING, Array
from napari_mind.core.monitor import Monitor
from napari_mind.measuring.contrasts import (
    DIRECTIONS,
    THIN,
    ContrastAtoms,
    RoundAtoms,
    apply_matrices,
)
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.dictionaries.base import band_levels

# The constants that suppress side lobes were chosen by hand. They only remove pixels from the
# map.

# At finer scales, the pixel itself must show this share of its atom's contrast. The value is
# empirical.
_OWN = 1 / 3
# The finest scale is noisy, so it may fall short of that share by this much of its own critical
# value. The value is empirical.
_SLACK = 0.6
# The two smallest atoms have no finer atoms, so they use a Gaussian filter with this standard
# deviation, in pixels. The value is empirical.
_SHARPEST = 0.7
# A pixel must be a crest or a trough. It must differ by this share of its contrast from two
# opposite pixels, which lie this many of the core's standard deviations away. The values are
# empirical.
_PROMINENCE, _PROMINENCE_REACH = 1 / 5, 2.5
# A contrast under this share of a nearby contrast of the opposite sign is taken for its side
# lobe. The value is empirical.
_SIDE_LOBE = 0.4
# "Nearby" is within this many of the core's standard deviations, which is just beyond the
# atom's end at 6.25. The value is empirical.
_SIDE_LOBE_REACH = 7

# An atom is left out if more than this share of its weight lies in an area without
# measurements. Chosen by hand.
_UNMEASURED = 2e-3
# The noise of an atom that is left out. No contrast reaches it, and it is finite in float32.
_UNBOUNDED = 1e15


class _Band(NamedTuple):
    """The means in the cores and around them, and the critical value for their difference."""

    core: Array
    around: Array
    bound: Array


class _View(NamedTuple):
    """The image at a finer scale than a band's, and the tolerance for its noise."""

    values: Array
    slack: Array


def significance_map(confidence: ConfidenceSet, monitor: Monitor) -> Array:
    """Return the confidence limit of the contrast at each pixel, or 0 if not significant."""
    atoms = confidence.atoms
    assert isinstance(atoms, ContrastAtoms)
    data, unmeasured = _usable(confidence)
    level = float(data.mean())
    data = (data - level).astype(np.float32)
    criterion, result = confidence.criterion, np.zeros(data.shape, np.float32)
    # No variance-stabilising transform is used, so its allowance for tails is left out.
    limits = criterion.threshold * band_levels(
        atoms, criterion.correlation, criterion.noise.tail, criterion.shared
    )
    rounding = 2 * ROUNDING * float(np.abs(data).max())

    def band(core: Array, around: Array, scale: Array) -> _Band:
        brighter = np.maximum(core, around) + np.float64(level)
        variance = criterion.variance(brighter)
        bound = np.minimum(scale, _UNBOUNDED) * np.sqrt(variance) + rounding
        return _Band(core, around, bound.astype(np.float32))

    views = [_View(ndimage.gaussian_filter(data, _SHARPEST), np.zeros(()))] * 2
    for number, rounds in enumerate(atoms.rounds):
        monitor.checkpoint()
        core, around = (
            apply_matrices(rounds.core, data),
            apply_matrices(rounds.around, data),
        )
        noise = _noise_factor(rounds, confidence.factor, unmeasured)
        lattice = band(core, around, limits[number] * rounds.norms * noise)
        whole, contrast = _Band(*map(rounds.at_pixels, lattice)), core - around
        if number == 0:
            finest = _View(whole.core, _SLACK * whole.bound)
        strongest = _strongest_nearby(rounds, contrast, _SIDE_LOBE_REACH * rounds.sd)
        _add_band(result, whole, [views.pop(0), finest], strongest, rounds.sd)
        views.append(_View(whole.core, np.zeros(())))
        if number != THIN or not atoms.ridges:
            continue
        inside = atoms.interior
        strongest = _strongest_nearby(rounds, contrast, inside[-1].start)[:, *inside]
        own = [_View(whole.core[inside], np.zeros(()))]
        for direction in range(atoms.ridges):
            monitor.checkpoint()
            core, around, factor = (
                atoms.along(direction, np.broadcast_to(values, data.shape))
                for values in (whole.core, whole.around, noise)
            )
            scale = limits[len(atoms.rounds) + direction] * atoms.ridge_norms(direction)
            _add_band(
                result[inside],
                band(core, around, scale * factor),
                own,
                strongest,
                rounds.sd,
            )
    return result


def _usable(confidence: ConfidenceSet) -> tuple[Array, Array | None]:
    """Return the data, and the areas without measurements. Saturated pixels count as data."""
    data, missing = confidence.measured, confidence.missing
    if not missing.any():
        return data, None
    saturated = confidence.saturated
    # An isolated missing pixel is filled in well enough, so a majority filter removes it.
    share = ndimage.uniform_filter((missing & ~saturated).astype(np.float32), 3)
    return np.where(saturated, confidence.volume, data), (share > 0.5).astype(
        np.float32
    )


def _noise_factor(
    rounds: RoundAtoms, factor: Array | None, unmeasured: Array | None
) -> Array:
    """Return each atom's noise, as a multiple of what the variance function gives it."""
    result = np.ones((), np.float32)
    if factor is not None:
        result = np.sqrt(rounds.mean_variance(factor))
    if unmeasured is not None:
        weights = [abs(a) + b for a, b in zip(rounds.around, rounds.core, strict=True)]
        share = apply_matrices(weights, unmeasured) / 2**unmeasured.ndim
        result = np.where(share > _UNMEASURED, np.float32(_UNBOUNDED), result)
    return result


def _strongest_nearby(rounds: RoundAtoms, contrast: Array, reach: float) -> Array:
    """Return the strongest bright and the strongest dark contrast near each pixel."""
    size = [2 * round(reach / stride) + 1 for stride in rounds.strides[-2:]]
    axes = range(contrast.ndim)[-2:]
    found = (ndimage.maximum_filter(way * contrast, size, axes=axes) for way in (1, -1))
    return np.stack(list(map(rounds.at_pixels, found)))


def _above_side_lobes(
    contrast: Array, strongest: Array, at: tuple[Array, ...]
) -> Array:
    return np.abs(contrast) > _SIDE_LOBE * strongest[(contrast > 0).astype(int), *at]


def _add_band(
    result: Array, band: _Band, views: list[_View], strongest: Array, sd: float
) -> None:
    """Add a band's significant contrasts. Where signs disagree, the smaller atom wins."""
    contrast = band.core - band.around
    at = np.nonzero(np.abs(contrast) > band.bound)
    sign, size = np.sign(contrast[at]), np.abs(contrast[at])
    prominent = np.zeros(len(size), bool)
    for before, after in _falls(band.core, at, sd):
        prominent |= np.minimum(sign * before, sign * after) > _PROMINENCE * size
    kept = prominent & _above_side_lobes(contrast[at], strongest, at)
    for values, slack in views:
        own = (
            sign * (values[at] - band.around[at])
            + np.broadcast_to(slack, result.shape)[at]
        )
        kept &= own > _OWN * size
    certain, earlier = size - band.bound[at], sign * result[at]
    kept &= (earlier >= 0) & (earlier < certain)
    result[at] = np.where(kept, sign * certain, result[at])


def _falls(
    image: Array, at: tuple[Array, ...], sd: float
) -> Iterator[tuple[Array, ...]]:
    """Yield how far these pixels lie above two opposite ones, for each direction."""
    sides = min(image.ndim, 2)
    here, leading, places = image[at], at[:-sides], np.array(at[-sides:])
    ends = np.array(image.shape[-sides:])[:, None] - 1

    def fall(offset: Array) -> Array:
        # An offset that would leave the image is shortened, and keeps its direction.
        room = np.where(offset > 0, ends - places, places) + 0.49
        share = np.minimum((room / np.maximum(np.abs(offset), 1e-9)).min(axis=0), 1)
        return here - image[(*leading, *np.rint(places + share * offset).astype(int))]

    for direction in DIRECTIONS[: None if sides == 2 else 1, -sides:, None]:
        yield (
            fall(_PROMINENCE_REACH * sd * direction),
            fall(-_PROMINENCE_REACH * sd * direction),
        )
