"""Checks the noise model against each tile after it is denoised, and counts hot pixels."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import zip_longest

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.noise.blocks import pervasive_variance
from napari_mind.noise.correlation import Correlation, covariance
from napari_mind.noise.doubts import UNEVEN
from napari_mind.noise.window import Window

# A patch has this many cells of 2 x 2 pixels on a side. Its variance then has a relative error
# of sqrt(2 / 64), which is about 20%.
_CELLS = 8
# A patch is far from the model beyond these ratios of variance: 0.67 and 1.5 in sigma.
_QUIET, _LOUD = 0.45, 2.2
# If the finest detail of a patch is noise, at least this share of it is pervasive. White noise
# falls below it in 1 of 2000 patches.
_PERVASIVE = 0.5
# A warning needs this many patches. For a given model, over this share of them must be far from
# it. Both are judgements.
_FEWEST_PATCHES, _MOSTLY = 8, 0.5
# Hot pixels cause a warning if a plane has at least this many, and if they are at least this
# share of its pixels. Both are judgements.
_MANY_HOT, _DENSE_HOT = 5, 1e-4

# The rest are judgements too. The share of the patches that must be far from a fitted model.
_OFTEN = 0.35
# Noise is about as strong at twice the scale. Texture is stronger by more than this factor.
_WHITE = 1.8
# A patch is left out if this share of its pixels has the lowest value, or this the highest.
_EMPTY, _SATURATED = 0.7, 0.05

# The noise is checked in this many planes of each tile, which only limits the time.
_PLANES = 3


@dataclass(frozen=True)
class Findings:
    """Counts for one channel: of patches by their noise, and of pixels by being hot."""

    patches: int = 0
    quiet: int = 0
    loud: int = 0
    pixels: int = 0
    hot: int = 0

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def doubt(self, fitted: bool) -> str:
        """Return what is wrong with the model, its likely cause, and the next step."""
        if self.patches < _FEWEST_PATCHES:
            return ""
        quiet, loud = self.quiet / self.patches, self.loud / self.patches
        if fitted:
            # In a tiny image, a few edges would make up that share.
            if self.quiet + self.loud < max(_OFTEN * self.patches, _FEWEST_PATCHES):
                return ""
            return f"in {quiet + loud:.0%} of the image {UNEVEN}"
        remedy = "Leave the noise settings empty, so that the noise is measured"
        if quiet > _MOSTLY:
            return (
                f"the data disagree with the given model, and are far quieter in {quiet:.0%} "
                "of the image. The given sigma is probably too high, or the image was "
                f"filtered or compressed, so the result is too smooth. {remedy}"
            )
        if loud > _MOSTLY:
            return (
                f"the data disagree with the given model, and are far noisier in {loud:.0%} "
                f"of the image. The given sigma is probably too low, so noise stays. {remedy}"
            )
        if quiet + loud > _MOSTLY:
            return (
                "the data disagree with the given model, as their noise varies from place "
                f"to place, probably with the brightness. {remedy}"
            )
        return ""

    def hot_per_plane(self, plane_pixels: int) -> int:
        return round(self.hot * plane_pixels / self.pixels) if self.hot else 0

    def many_hot(self, plane_pixels: int) -> bool:
        return self.hot_per_plane(plane_pixels) >= max(
            _MANY_HOT, _DENSE_HOT * plane_pixels
        )


#: One entry for each channel, as far as any has findings.
Audit = tuple[Findings, ...]


def merged(a: Sequence[Findings], b: Sequence[Findings]) -> Audit:
    return tuple(x + y for x, y in zip_longest(a, b, fillvalue=Findings()))


def patch_findings(plane: Array, variance: Array, correlation: Correlation) -> Findings:
    """Compare a plane's finest detail with the variance that the model gives its result.

    The finest detail holds all of the noise, whether that went into the residual or
    stayed in the result. Patches with a NaN, and nearly empty or saturated ones, are left out.
    """
    edge = 2 * _CELLS
    height, width = (n // edge for n in plane.shape)

    def patches(image: Array) -> Array:
        cut = image[: height * edge, : width * edge].reshape(height, edge, width, edge)
        return cut.swapaxes(1, 2).reshape(-1, edge, edge)

    data, expected = patches(plane), patches(variance).mean(axis=(1, 2))
    used = np.isfinite(data).all(axis=(1, 2)) & (expected > 0)
    if not used.any():
        return Findings()
    used &= (data == data[used].min()).mean(axis=(1, 2)) < _EMPTY
    used &= (data == data[used if used.any() else ...].max()).mean(
        axis=(1, 2)
    ) < _SATURATED
    fine, coarse = (
        _detail(data[used], size, correlation) / expected[used] for size in (1, 2)
    )
    loud = (fine > _LOUD) & (coarse < _WHITE * fine)
    pervasive = pervasive_variance(data[used][loud], correlation)
    loud[loud] = pervasive > _PERVASIVE * fine[loud] * expected[used][loud]
    return Findings(len(fine), int(np.sum(fine < _QUIET)), int(loud.sum()))


def _detail(patches: Array, size: int, correlation: Correlation) -> Array:
    """Return each patch's variance, measured by checkerboards with squares of this size."""
    signs = np.repeat([1.0, -1.0], size)
    boards = np.kron(np.eye(_CELLS // size), signs)
    found = boards @ patches @ np.ascontiguousarray(boards.T)
    response = np.prod(
        [signs @ covariance(lags, 2 * size) @ signs for lags in correlation]
    )
    return np.square(found).mean(axis=(1, 2)) / response


def audit_window(window: Window, picture: Array) -> Findings:
    """Return the findings of the noise audit in a few of a window's planes."""
    layout = window.layout

    def some_planes(block: Array) -> Array:
        planes = layout.to_planes(block)
        odd = 2 * np.arange(_PLANES) + 1
        return planes[np.unique(odd * len(planes) // (2 * _PLANES))]

    data = some_planes(window.mended)
    hot = int(np.sum(some_planes(window.hot) & (some_planes(window.values) > data)))
    data[some_planes(window.missing) | some_planes(window.plateaus)] = np.nan
    variances = window.uniform_noise.variance(some_planes(picture))
    if window.factor is not None:
        variances = variances * some_planes(window.factor)
    correlation = window.uniform_noise.correlation_along(layout.plane_letters.rjust(2))
    pairs = zip(data, variances, strict=True)
    found = (patch_findings(plane, variance, correlation) for plane, variance in pairs)
    return sum(found, Findings(pixels=data.size, hot=hot))
