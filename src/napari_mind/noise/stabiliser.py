"""The variance-stabilising transform, which gives the noise a variance of one."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.noise.model import NoiseModel

# The intensities of the tables, in units of the noise at the darkest intensity. They are 5%
# apart, and reach far beyond the range of any camera.
_TABLE = np.concatenate([[0], np.geomspace(1e-3, 1e7, 511)])
# A Poisson distribution is summed over this many counts. From the given mean on, a Gaussian
# replaces it. Below that mean, the counts reach 9 standard deviations: 80 / sqrt(80).
_COUNTS, _MANY_PHOTONS = 160, 80
# A Gaussian is followed to this many standard deviations, beyond which its probability is
# 1e-15.
_REACH = 8
# The numbers of Gauss-Hermite nodes for the read noise. The mean needs few, since it is smooth.
# The tail needs more, and 21 nodes reach 7.8 standard deviations.
_MEAN_NODES, _TAIL_NODES = 5, 21
# Read noise under this share of a photon changes neither, and gets one node.
_FAINT_READ = 0.05
# A search starts from a bucket, which the leading bits of a float64 pick: 64 to an octave.
_BUCKET_SHIFT = 46


class Stabiliser:
    """The stabiliser for Gaussian noise, which only changes the unit."""

    def __init__(self, unit: float) -> None:
        #: The intensity that one unit of the stabilised scale stands for.
        self.unit = unit

    def forward(self, measured: Array) -> Array:
        """Map measured pixels to the stabilised scale."""
        return measured / self.unit

    def expected(self, truth: Array) -> Array:
        """Return the mean of `forward` over the noise, for these true intensities."""
        return truth / self.unit

    def inverse(self, stabilised: Array) -> Array:
        """Undo `expected`. Undoing `forward` instead would be biased at low counts."""
        return stabilised * self.unit

    def slope(self, truth: Array) -> Array | None:
        """Return about 1 / sigma at these intensities, or None if that is constant."""
        return None

    def tail_excess(self, intensities: Array, threshold: float) -> float:
        """Return how much further than a Gaussian's one pixel's noise reaches."""
        return 0.0


class _Tabulated(Stabiliser):
    """The integral of 1 / sigma(intensity): for shot noise, the Anscombe transform."""

    def __init__(self, model: NoiseModel) -> None:
        super().__init__(1.0)
        self._model = model
        if model.curve:
            darkest, scale = model.curve[0][0], math.sqrt(model.curve[0][1])
        else:
            darkest = model.offset - min(
                model.read_noise**2 / model.gain, _REACH * model.read_noise
            )
            scale = math.hypot(model.gain, model.read_noise)
        self._intensity = x = darkest + scale * _TABLE
        variance = model.variance(x)
        if model.curve:
            self._gains = np.clip(np.gradient(variance, x), 1e-3 * scale, None)
        else:
            self._gains = np.full(len(x), model.gain)
            variance = model.gain * (x - model.offset) + model.read_noise**2
        slope = 1 / np.sqrt(np.maximum(variance, 0) + 3 / 8 * self._gains**2)
        self._slope = 1 / np.sqrt(model.variance(x) + 3 / 8 * self._gains**2)
        self._stabilised = np.append(
            0, np.cumsum(np.diff(x) * (slope[1:] + slope[:-1]) / 2)
        )
        outcomes, chances = self._distribution(x, quadrature=_MEAN_NODES)
        mean = (outcomes * chances).sum(axis=1)
        # The mean must rise strictly, to have an inverse.
        self._mean = mean[0] + np.cumsum(
            [0, *np.maximum(np.diff(mean), np.diff(self._stabilised) / 4)]
        )

    def _distribution(self, truth: Array, quadrature: int) -> tuple[Array, Array]:
        """Return the stabilised values that each true intensity gives, and their chances."""
        gain = np.interp(truth, self._intensity, self._gains)[:, None]
        shot = self._model.variance(truth)[:, None] - self._model.read_noise**2
        photons, counts = np.maximum(shot, 0) / gain**2, np.arange(_COUNTS)
        normal = np.linspace(-_REACH, _REACH, _COUNTS)
        few = photons < _MANY_PHOTONS
        deviations = np.where(few, counts - photons, normal * np.sqrt(photons))
        poisson = special.xlogy(counts, photons) - special.gammaln(counts + 1)
        chances = special.softmax(np.where(few, poisson, -(normal**2) / 2), axis=1)
        nodes, weights = np.polynomial.hermite_e.hermegauss(
            quadrature if self._model.read_noise > _FAINT_READ * self._model.gain else 1
        )
        values = (truth[:, None] + gain * deviations)[
            ..., None
        ] + self._model.read_noise * nodes
        chances = chances[..., None] * weights / weights.sum()
        return self.forward(values).reshape(len(truth), -1), chances.reshape(
            len(truth), -1
        )

    def forward(self, measured: Array) -> Array:
        return _lookup(measured, self._intensity, self._stabilised)

    def expected(self, truth: Array) -> Array:
        return _lookup(truth, self._intensity, self._mean)

    def inverse(self, stabilised: Array) -> Array:
        return _lookup(stabilised, self._mean, self._intensity)

    def slope(self, truth: Array) -> Array:
        known = self._intensity
        return _lookup(np.clip(truth, known[0], known[-1]), known, self._slope)

    def tail_excess(self, intensities: Array, threshold: float) -> float:
        """Find it from the exact chances of each count, at the sample's intensities."""
        levels = np.quantile(intensities, np.linspace(0.01, 0.99, 50))
        outcomes, chances = self._distribution(levels, quadrature=_TAIL_NODES)
        distance = np.abs(outcomes - self.expected(levels)[:, None]).ravel()
        far = np.flatnonzero(distance > threshold)
        far = far[np.argsort(-distance[far])]
        beyond = np.cumsum(chances.ravel()[far]) / len(levels) > 2 * special.ndtr(
            -threshold
        )
        return float(distance[far[beyond][0]] / threshold - 1) if beyond.any() else 0.0


def stabiliser_for(model: NoiseModel) -> Stabiliser:
    model = model.uniform()
    if model.signal_dependent:
        return _tabulated(
            model.gain, model.offset, model.read_noise, tuple(model.curve)
        )
    return Stabiliser(model.sigma)


@lru_cache(maxsize=16)
def _tabulated(gain: float, offset: float, read: float, curve: Any) -> Stabiliser:
    return _Tabulated(
        NoiseModel(gain=gain, offset=offset, read_noise=read, curve=curve)
    )


def _lookup(values: Array, known: Array, mapped: Array) -> Array:
    """Interpolate linearly, and continue the end slopes beyond the table."""
    flat = np.ascontiguousarray(values, np.float64).ravel()
    out = np.empty_like(flat)
    # Tables are about geometric, so a bucket seldom holds more than one of their entries.
    first, last = (known[[1, -1]] - known[0]).view(np.int64) >> _BUCKET_SHIFT
    starts = (np.arange(first, last + 1) << _BUCKET_SHIFT).view(np.float64) + known[0]
    hints = np.clip(np.searchsorted(known, starts) - 1, 0, len(known) - 2)
    _interpolate(
        flat, known, mapped, np.diff(mapped) / np.diff(known), hints, first, out
    )
    return out.reshape(np.shape(values))


@compiled
def _interpolate(
    values: Array,
    known: Array,
    mapped: Array,
    slopes: Array,
    hints: Array,
    first: int,
    out: Array,
) -> None:
    """Interpolate without a search: `np.interp` is slow on noisy values."""
    top = np.uint64(len(slopes) - 1)
    for i in range(len(values)):
        bits = int(np.float64(values[i] - known[0]).view(np.int64))
        bucket = min(max((bits >> _BUCKET_SHIFT) - first, 0), len(hints) - 1)
        low = np.uint64(hints[bucket])
        low += np.uint64((low < top) & (known[low + np.uint64(1)] <= values[i]))
        while low < top and known[low + np.uint64(1)] <= values[i]:
            low += np.uint64(1)
        out[i] = mapped[low] + slopes[low] * (values[i] - known[low])
