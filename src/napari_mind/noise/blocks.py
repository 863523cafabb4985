"""Cuts a sample into small blocks, and gives their discrete cosine transform (DCT).

An optical image has almost no signal at the highest frequencies, and any image has some blocks
with little signal. There, the DCT coefficients measure the noise.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from napari_mind.core.arrays import Array, Region, ramp
from napari_mind.noise.correlation import Correlation, covariance
from napari_mind.noise.sample import Sample
from napari_mind.noise.validity import measured_box

# A block is a square with this edge, in pixels, as in JPEG. If a plane is too narrow for that,
# a block is a part of one row, with this length.
_EDGE, _LENGTH = 8, 32
# Blocks overlap by half if the pixels fill fewer squares than this. Otherwise,
# images under 40 pixels on a side would have too few blocks.
_WANTED = 4000
#: Nothing is measured on fewer blocks than this. The value is empirical.
FEWEST_BLOCKS = 24
#: Overlapping blocks are not independent. At most this many of them count as one. The value is
#: empirical.
MOST_OVERLAP = 2
# Where the coarse set and the three fine sets of coefficients begin, as shares of the highest
# frequency. The values are empirical.
_CUTS = (0.16, 0.48, 0.66, 0.82)
# The same for strongly correlated noise, which has little power at high frequencies. The fine
# sets are then matched to each other in this share of the blocks, the flattest. The values are
# empirical.
_CORRELATED_CUTS, _RESCALING_SHARE = (0.05, 0.19, 0.35, 0.5), 0.3
#: The finest detail lies above this frequency, where 1 is the highest along one axis. The value
#: is empirical.
FINE_FREQUENCY = 0.6
# Noise counts as strongly correlated as its correlation along both axes rises over this range.
_STRONG = (0.2, 0.4)
# Along a streak, neighbours are correlated by more than this. In 8 x 8 pixels of white noise,
# that is over two standard errors.
_STREAK = 0.3
# A block has only a few photons if over this share of its pixels has the lowest value.
_SPARSE = 0.25
# A block is left out of the fit if one pixel holds over this share of its variance. The value
# is empirical.
_HOT_SHARE = 0.5
# The lowest value is this quantile of the blocks' minima, which a dead pixel does not move.
_FLOOR = 0.01
# A detector's response to one photon is at most this multiple of the median one.
_TALLEST_PHOTON = 10
# The same for the test of uneven noise. The value is empirical.
_BRIGHT_SHARE = 1 / 3
#: The median of a squared standard normal variable.
MEDIAN_SQUARE = float(special.ndtri(0.75)) ** 2


@cache
def dct_matrix(length: int) -> Array:
    return fft.dct(np.eye(length), axis=0, norm="ortho")


@lru_cache(maxsize=64)
def dct_variances(lags: tuple[float, ...], length: int) -> Array:
    """Return the variance of each DCT coefficient of noise with this correlation."""
    matrix = dct_matrix(length)
    return np.diag(matrix @ covariance(lags, length) @ matrix.T)


def _dct_power(blocks: Array) -> Array:
    """Return the squared DCT of each block. At their size, a matrix is quicker than an FFT."""
    down, across = map(dct_matrix, blocks.shape[1:])
    coefficients = down @ blocks @ np.ascontiguousarray(across.T)
    return np.square(coefficients, out=coefficients)


def pervasive_variance(patches: Array, correlation: Correlation) -> Array:
    """Return the variance that square patches have at most places and most frequencies.

    Noise is everywhere. An edge or a streak is as fine, but it fills only a few of a
    patch's cells of 2 x 2 pixels, or a few of its DCT coefficients.
    """
    if not len(patches):
        return np.empty(0)
    edge, signs = patches.shape[1], np.array([1, -1])
    cells = np.diff(np.diff(patches, axis=1), axis=2)
    response = np.prod([signs @ covariance(lags, 2) @ signs for lags in correlation])
    spectrum = np.outer(*(dct_variances(lags, edge) for lags in correlation))
    waves = _dct_power(patches) / spectrum
    by_place = np.median(np.square(cells), axis=(1, 2)) / response
    # Isolated outliers fill few cells too, but they are noise. Unlike the pixels of a streak,
    # they are not correlated with their neighbours in any direction.
    centred = patches - patches.mean(axis=(1, 2), keepdims=True)
    pairs = [
        centred[:, 1:] * centred[:, :-1],
        centred[:, :, 1:] * centred[:, :, :-1],
        centred[:, 1:, 1:] * centred[:, :-1, :-1],
        centred[:, 1:, :-1] * centred[:, :-1, 1:],
    ]
    likeness = np.max([pair.mean(axis=(1, 2)) for pair in pairs], axis=0)
    by_place[likeness < _STREAK * centred.var(axis=(1, 2))] = np.inf
    return np.minimum(by_place, np.median(waves, axis=(1, 2))) / MEDIAN_SQUARE


@dataclass(frozen=True)
class Blocks:
    """Blocks without a missing pixel, stacked on the first axis.

    Attributes
    ----------
    partners
        The same blocks in the partner planes, if the sample has any.
    plane, factor
        For each block, the number of its plane in the sample, and that plane's factor.
    overlap
        How many blocks hold each pixel, on average.
    """

    pixels: Array
    partners: Array | None
    plane: Array
    factor: Array
    overlap: float

    @classmethod
    def of(cls, sample: Sample, edge: int = _EDGE) -> "Blocks":
        planes = sample.planes
        shape = (edge, edge) if min(planes[0].shape) >= edge else (1, _LENGTH)
        known = [np.isfinite(plane) for plane in planes]
        few = sum(map(np.count_nonzero, known)) < _WANTED * _EDGE**2
        strides = [max(n // 2, 1) if few else n for n in shape]
        # Blocks begin at the first measured pixel, so that padding does not shift them.
        boxes = [measured_box(~mask) for mask in known]

        def cut(plane: Array, box: Region) -> Array:
            if np.less(plane[box].shape, shape).any():
                return np.empty((0, *shape))
            views = sliding_window_view(plane[box], shape)
            return views[:: strides[0], :: strides[1]].reshape(-1, *shape)

        found = list(map(cut, planes, boxes))
        numbers = np.repeat(np.arange(len(found)), list(map(len, found)))
        blocks = cls(
            np.concatenate(found),
            np.concatenate(list(map(cut, sample.partners, boxes)))
            if sample.partners
            else None,
            numbers,
            np.array(sample.factors or [1.0] * len(found))[numbers],
            float(np.prod(shape) / np.prod(strides)),
        )
        return blocks.part(np.isfinite(blocks.means))

    def part(self, which: Array) -> "Blocks":
        if which.all():
            return self
        partners = None if self.partners is None else self.partners[which]
        return Blocks(
            self.pixels[which],
            partners,
            self.plane[which],
            self.factor[which],
            self.overlap,
        )

    def __len__(self) -> int:
        return len(self.pixels)

    @cached_property
    def means(self) -> Array:
        means = self.pixels.mean(axis=(1, 2))
        if self.partners is None:
            return means
        return (means + self.partners.mean(axis=(1, 2))) / 2

    @cached_property
    def noise(self) -> Array:
        """Each block minus its mean and its partner, scaled to the noise of the model."""
        paired = self.partners is not None
        values = self.pixels - (0.0 if self.partners is None else self.partners)
        values -= values.mean(axis=(1, 2), keepdims=True)
        values /= np.sqrt((1 + paired) * self.factor)[:, None, None]
        return values

    @cached_property
    def floor(self) -> float:
        """The sample's lowest value."""
        return float(np.quantile(self.pixels.min(axis=(1, 2)), _FLOOR, method="lower"))

    @cached_property
    def at_floor(self) -> Array:
        """The share of each block's pixels on the `floor`."""
        return (self.pixels <= self.floor).mean(axis=(1, 2))

    @cached_property
    def sparse(self) -> Array:
        """Whether a block is mostly dark, with a few photons."""
        return self.at_floor > _SPARSE

    def usable(self) -> "Blocks":
        """Leave out the blocks that are constant, and those that a hot pixel dominates."""
        if not len(self):
            return self
        squares = np.square(self.noise)
        peaks, total = squares.max(axis=(1, 2)), squares.sum(axis=(1, 2))
        hot, lit = peaks > _HOT_SHARE * total, self.sparse & (total > 0)
        if lit.any():
            # A single photon dominates a dark block too, but it is of a common height.
            hot &= ~lit | (peaks > _TALLEST_PHOTON**2 * np.median(peaks[lit]))
        return self.part(~hot & (total > 0))

    @property
    def with_bright_pixel(self) -> Array:
        """Whether one bright pixel holds a third of a block's variance."""
        centred = self.pixels - self.pixels.mean(axis=(1, 2), keepdims=True)
        peak = np.square(centred.max(axis=(1, 2)))
        return peak > _BRIGHT_SHARE * np.square(centred).sum(axis=(1, 2))

    @cached_property
    def power(self) -> Array:
        """The squared DCT coefficients of `noise`."""
        return _dct_power(self.noise)

    @cached_property
    def sum_power(self) -> Array:
        """Like `power`, for the sum with the partner. It is the noise plus twice the signal."""
        assert self.partners is not None
        total = (self.pixels + self.partners) / np.sqrt(2 * self.factor)[:, None, None]
        return _dct_power(total)

    @cached_property
    def frequency(self) -> Array:
        """Each coefficient's frequency, where 1 is the highest along one axis."""
        height, width = self.pixels.shape[1:]
        return np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width)

    def variances(self, correlation: Correlation) -> "BlockVariances":
        """Return each block's pixel variance, estimated from several sets of coefficients."""
        spectrum = np.outer(*map(dct_variances, correlation, self.pixels.shape[1:]))
        # Noise that is strongly correlated both ways has no power at high frequencies.
        along = correlation if self.pixels.shape[1] > 1 else correlation[1:]
        smooth = float(ramp(min(lags[0] if lags else 0 for lags in along), *_STRONG))
        lowest, *cuts = np.add(_CUTS, smooth * np.subtract(_CORRELATED_CUTS, _CUTS))
        top, frequency = self.frequency.max(), self.frequency.copy()
        if len(frequency) > 1:
            # The offsets of lines, and steep gradients, fill the first row and column.
            frequency[0] = frequency[:, 0] = np.minimum(frequency[0], cuts[0] * top)
        ends = top * np.array([lowest, *cuts, 2])
        sets = [(frequency > a) & (frequency <= b) for a, b in pairwise(ends)]
        powers = [spectrum[chosen] for chosen in sets]
        weights = np.array(
            [s.ravel() / p.sum() for s, p in zip(sets, powers, strict=True)]
        )
        found = np.einsum("nk,sk->sn", self.power.reshape(len(self), -1), weights)
        shares = np.array([p.sum() for p in powers[1:]])
        shares /= shares.sum()
        if smooth:
            # The fitted spectrum is least exact where it is low, so flat blocks rescale it.
            flat = found[0] <= np.quantile(found[0], _RESCALING_SHARE)
            levels = found[1:, flat].mean(1, keepdims=True)
            found[1:] *= (shares @ levels / np.maximum(levels, 1e-300)) ** smooth
        freedom = np.array([p.sum() ** 2 / np.square(p).sum() for p in powers[1:]])
        return BlockVariances(found[0], shares @ found[1:], found[1:], freedom, smooth)


class BlockVariances(NamedTuple):
    #: From the middle frequencies. It shows texture. For pure noise, it is independent of
    #: the others.
    coarse: Array
    #: From all higher frequencies.
    fine: Array
    #: From each shell of those, in rows by rising frequency.
    shells: Array
    #: The degrees of freedom of each shell.
    freedom: Array
    #: From 0 to 1: how strongly the noise is correlated along both axes.
    smooth: float
