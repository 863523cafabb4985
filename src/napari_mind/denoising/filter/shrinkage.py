"""Multiplies each coefficient of the steerable pyramid by a factor between 0 and 1.

The filter works on the intensities as they were measured, and leaves each plane's coarsest
part alone. So large regions keep their mean whatever the noise's distribution, while small
and faint objects are dimmed. Arrays here are float32 stacks of periodic planes.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter import context
from napari_mind.denoising.filter.depth import combine_slices, levels_for
from napari_mind.denoising.filter.perceptron import Perceptron
from napari_mind.denoising.filter.pyramid import pyramid_for
from napari_mind.denoising.filter.smoothing import resampled, smooth_by_strides
from napari_mind.denoising.filter.volume import Filtered
from napari_mind.noise.correlation import Correlation, covariance, power_spectrum

_HALF = np.float32(np.sqrt(0.5))
# The finest octaves hold nearly all coefficients, and mostly noise. Each is dropped unseen
# unless the next coarser one shows structure, or one of its own bands has this many times
# the noise's energy, as a fine, even pattern gives it. Of the rest, the network is asked only
# about coefficients with some sign of structure. The values are empirical.
_FINE_OCTAVES, _PATTERNED = 2, 1.25
# In a stack, one more octave is screened in this way. The value is empirical.
_SCREENED_IN_STACKS = 3


class Slab(NamedTuple):
    """One place of one level along a stack's first axis, in the pyramid."""

    #: Per octave, (tilt, direction, row, column), or None if it is dropped.
    octaves: list[Array | None]
    #: The spectra of what lies in no octave.
    rest: Array
    energies: list[Array]

    def synthesised(self) -> Array:
        """Return the slab's one or two parts. It uses up the coefficients."""
        spectra = self.rest
        for octave, values in zip(
            pyramid_for(spectra.shape[1:]).octaves, self.octaves, strict=True
        ):
            if values is not None:
                octave.synthesise(values, spectra)
        if len(spectra) == 1:
            return fft.ifft2(spectra, norm="ortho", overwrite_x=True).real
        # With one tilt conjugated, a single transform gives both real planes.
        _add_conjugate(spectra[1], spectra[0])
        both = fft.ifft2(spectra[0], norm="ortho", overwrite_x=True)
        parts = np.empty(spectra.shape, np.float32)
        np.multiply(both.real, _HALF, out=parts[0])
        np.multiply(both.imag, _HALF, out=parts[1])
        return parts


@compiled
def _add_conjugate(spectrum: Array, out: Array) -> None:
    """Add the spectrum of a plane's complex conjugate."""
    for y in range(len(out)):
        source, target = spectrum[-y], out[y]
        target[0] += source[0].conjugate()
        for x in range(1, len(target)):
            target[np.uint64(x)] += source[np.uint64(len(target) - x)].conjugate()


def spectra_of(parts: Array) -> Array:
    """Return the spectrum of one part, or those of the two tilts of two parts."""
    if len(parts) == 1:
        return fft.fft2(parts.astype(np.float32, copy=False), norm="ortho")
    spectra = np.zeros(parts.shape, np.complex64)
    np.multiply(parts[0], _HALF, out=spectra[0].real)
    np.multiply(parts[1], _HALF, out=spectra[0].imag)
    spectra[0] = fft.fft2(spectra[0], norm="ortho", overwrite_x=True)
    _add_conjugate(spectra[0], spectra[1])
    return spectra


def shrink(
    stack: Array,
    variance: Array,
    correlation: Correlation,
    network: Perceptron,
    monitor: Monitor,
) -> Filtered:
    """Filter a stack. Its pixels' `variance` may be one long on any axis."""
    pyramid, result = pyramid_for(stack.shape[1:]), np.zeros_like(stack)
    grid = pyramid.octaves[4].windows.shape[1:]
    passed = np.full((len(stack), *grid), pyramid.lowpass.mean(), np.float32)
    # Each band stands for its conjugate too.
    shares = [
        2 * float(bands.sum()) * octave.windows[0].size / stack[0].size
        for bands, octave in zip(
            _shares(stack.shape[1:], correlation[1:]), pyramid.octaves, strict=True
        )
    ]
    shared = passed[0].copy()
    for matrix, slabs in levels_with_inputs(stack, variance, correlation):
        parts = np.empty((*matrix.shape[:2], *stack.shape[1:]), np.float32)
        kept = np.zeros((len(matrix), *grid), np.float32)
        for place, (slab, inputs) in enumerate(slabs):
            for number, chunks in enumerate(inputs):
                if (values := slab.octaves[number]) is not None:
                    slab.octaves[number], mean = _scaled(
                        values, chunks, network, monitor
                    )
                    mean = resampled(smooth_by_strides(mean, 1, 2, 4), grid)
                    kept[place] += shares[number] * mean
            parts[place] = slab.synthesised()
        rows = matrix.reshape(-1, len(stack))
        combine_slices(rows.T, parts.reshape(-1, *stack.shape[1:]), result)
        combine_slices(np.square(matrix).sum(axis=1).T, kept, passed)
        if matrix.shape[1] == 1:
            shared += kept[0]
    return Filtered(result, passed, shared)


def _scaled(
    values: Array, chunks: context.Chunks, network: Perceptron, monitor: Monitor
) -> tuple[Array, Array]:
    """Return an octave's coefficients times their factors, and each position's mean factor."""
    scaled, total = np.zeros_like(values), np.zeros(values.shape[2:], np.float32)
    for at, chunk in chunks:
        monitor.checkpoint()
        _scale(values.ravel(), at, network(chunk)[0], scaled.ravel(), total.ravel())
    return scaled, total / (values.size // total.size)


@compiled
def _scale(
    values: Array, at: Array, factors: Array, scaled: Array, total: Array
) -> None:
    """The positions ascend, so the start of their band is found without a division."""
    start = 0
    for k in range(len(at)):
        while at[k] >= start + len(total):
            start += len(total)
        value, factor = values[np.uint64(at[k])], factors[k]
        scaled[np.uint64(at[k])] = complex(factor * value.real, factor * value.imag)
        total[np.uint64(at[k] - start)] += factor


def levels_with_inputs(
    stack: Array, variance: Array, correlation: Correlation, whole: bool = False
) -> Iterator[tuple[Array, Iterator[tuple[Slab, list[context.Chunks]]]]]:
    """Yield each level's matrix, coarsest first, and its slabs with their network's inputs.

    A level's slabs must be used up before the next level's. What is pure noise is left
    out, unless `whole` is set.
    """
    matrices, deeper = levels_for(len(stack)), list[list[Array]]()
    screened = _SCREENED_IN_STACKS if len(stack) > 1 else _FINE_OCTAVES
    wanted = context.STACK_INPUTS if len(stack) > 1 else context.PLANE_INPUTS

    def slabs(matrix: Array, left: int) -> Iterator[tuple[Slab, list[context.Chunks]]]:
        nonlocal deeper
        level = [not deeper, left == 1, left == 0] if len(stack) > 1 else []
        analysed = (
            _analysed(parts, variances, whole)
            for parts, variances in zip(
                combine_slices(matrix, stack),
                _variances(matrix, variance, correlation, stack.shape[1:]),
                strict=True,
            )
        )
        slab, seen = next(analysed), []
        before = slab.energies
        for place in range(len(matrix)):
            after, own = next(analysed, slab), slab.energies
            below = (
                deeper[(2 * place + 1) * len(deeper) // (2 * len(matrix))]
                if deeper
                else own
            )
            beside = [own[0], *own, own[-1]]
            inputs = [
                context.inputs(
                    (
                        own[n],
                        beside[n + 2],
                        beside[n],
                        below[n],
                        before[n],
                        after.energies[n],
                    ),
                    wanted,
                    [n == 0, n == 1, max(n - 2, 0) / 2, *level],
                    screened=n < screened and not whole,
                )
                for n in range(len(own))
            ]
            yield slab, inputs
            if left:
                seen.append(own)
            before, slab = own, after
        deeper = seen

    for number, matrix in enumerate(matrices):
        yield matrix, slabs(matrix, len(matrices) - 1 - number)


def _analysed(parts: Array, variances: list[tuple[Array, Array]], whole: bool) -> Slab:
    pyramid, spectra = pyramid_for(parts.shape[1:]), spectra_of(parts)
    slab = Slab([], spectra, [])
    for number, octave in reversed(list(enumerate(pyramid.octaves))):
        shares, local = variances[number]
        if (
            whole
            or number >= _FINE_OCTAVES
            or context.has_structure(slab.energies[0])
            or (octave.powers(spectra) > _PATTERNED * shares * local.mean()).any()
        ):
            values = octave.analyse(spectra)
            slab.octaves.insert(0, values)
            slab.energies.insert(0, context.energies(values, shares, local))
        else:
            slab.octaves.insert(0, None)
            slab.energies.insert(0, context.of_noise(len(shares)))
    spectra *= pyramid.lowpass
    return slab


def _variances(
    matrix: Array, variance: Array, correlation: Correlation, shape: tuple[int, ...]
) -> Iterator[list[tuple[Array, Array]]]:
    """Yield, for each place, each octave's noise variance by direction and by position."""
    weights = np.square(matrix).mean(axis=1)
    if correlation[0]:
        along = covariance(correlation[0], matrix.shape[2])
        true = np.einsum("pqi,pqi->p", np.einsum("pqj,ij->pqi", matrix, along), matrix)
        weights = weights * (true / matrix.shape[1] / weights.sum(axis=1))[:, None]
    if len(variance) == 1:
        weights = weights.sum(axis=1, keepdims=True)
    octaves = pyramid_for(shape).octaves
    shares = _shares(shape, correlation[1:])
    for local in combine_slices(weights, variance):
        found = []
        for number, octave in enumerate(octaves):
            # Atoms double in size from one octave to the next.
            local = smooth_by_strides(
                local, *{0: (1, 2), 1: (1, 1)}.get(number, (1, 1, 1, 2))
            )
            local = resampled(local, octave.windows.shape[1:])
            found.append((shares[number], local))
        yield found


@lru_cache(maxsize=16)
def _shares(shape: tuple[int, ...], correlation: Correlation) -> list[Array]:
    power = tuple(map(power_spectrum, correlation, shape))
    # A band of a very small plane may hold no frequency at all.
    return [
        np.maximum(octave.variances(power), 1e-12).astype(np.float32)
        for octave in pyramid_for(shape).octaves
    ]
