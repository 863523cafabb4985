"""Multiplies each coefficient of the oriented frame by a gain between 0 and 1.

The filter can only weaken what the data holds. It works on the intensities as they were
measured, and leaves each plane's coarsest part alone, so means stay unbiased whatever
the noise's distribution. Arrays here are float32 stacks of periodic planes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.refinement import context
from napari_mind.estimation.refinement.context import Energies
from napari_mind.estimation.refinement.depth import combined, levels_for
from napari_mind.estimation.refinement.frame import frame_for
from napari_mind.estimation.refinement.rule import Rule
from napari_mind.estimation.refinement.smoothing import resampled, smoothed
from napari_mind.noise.correlation import Correlation, covariance, power_spectrum

_HALF = np.float32(np.sqrt(0.5))


class Level(NamedTuple):
    """A stack's part at one level along its first axis, in the frame."""

    #: From `depth.levels_for`.
    matrix: Array
    #: Per octave: (place, lean, direction, row, column).
    octaves: list[Array]
    #: The spectra of what lies in no octave.
    rest: Array

    @classmethod
    def of(cls, matrix: Array, stack: Array) -> "Level":
        frame = frame_for(stack.shape[1:])
        spectra = fft.fft2(combined(matrix, stack), norm="ortho")
        if matrix.shape[1] == 2:
            cosine, sine = _HALF * spectra[:, 0], 1j * _HALF * spectra[:, 1]
            spectra[:, 0], spectra[:, 1] = cosine + sine, cosine - sine
        octaves = [octave.analyse(spectra) for octave in frame.octaves]
        spectra *= frame.lowpass
        return cls(matrix, octaves, spectra)

    def synthesised(self) -> Array:
        """Return this level's part of the stack. It uses up the level's arrays."""
        spectra = self.rest
        for octave, values in zip(
            frame_for(spectra.shape[2:]).octaves, self.octaves, strict=True
        ):
            octave.synthesise(values, spectra)
        planes = fft.ifft2(spectra, norm="ortho", overwrite_x=True)
        if self.matrix.shape[1] == 2:
            one, other = planes[:, 0], planes[:, 1]
            planes = _HALF * np.stack([one.real + other.real, one.imag - other.imag], 1)
        rows = self.matrix.reshape(-1, self.matrix.shape[2])
        return combined(rows.T, planes.real.reshape(-1, *planes.shape[2:]))


def shrunk(
    stack: Array,
    variance: Array,
    correlation: Correlation,
    rule: Rule,
    monitor: Monitor,
) -> Array:
    """Return the filtered stack. Its pixels' `variance` may be one long on any axis."""
    result = np.zeros_like(stack)
    for level, inputs in levels_with_inputs(stack, variance, correlation):
        for values, chunks in zip(level.octaves, inputs, strict=True):
            flat, done = values.reshape(-1), 0
            for chunk in chunks:
                monitor.checkpoint()
                flat[done : done + chunk.shape[1]] *= rule(chunk)[0]
                done += chunk.shape[1]
        result += level.synthesised()
    return result


def levels_with_inputs(
    stack: Array, variance: Array, correlation: Correlation
) -> Iterator[tuple[Level, list[Iterator[Array]]]]:
    """Yield each level from coarse to fine, with the rule's inputs for each octave."""
    matrices, deeper = levels_for(len(stack)), None
    wanted = context.STACK_INPUTS if len(stack) > 1 else context.PLANE_INPUTS
    for number, matrix in enumerate(matrices):
        level = Level.of(matrix, stack)
        variances = _variances(matrix, variance, correlation, stack.shape[1:])
        energies = list(map(Energies.of, level.octaves, variances))
        beside = [energies[0], *energies, energies[-1]]
        last = len(matrices) - 1
        place = [number == 0, number == last - 1, number == last] * (len(stack) > 1)
        yield (
            level,
            [
                context.inputs(
                    (own, beside[n + 2], beside[n], (deeper or energies)[n]),
                    wanted,
                    [n == 0, n == 1, max(n - 2, 0) / 2, *place],
                )
                for n, own in enumerate(energies)
            ],
        )
        deeper = energies


def _variances(
    matrix: Array, variance: Array, correlation: Correlation, shape: tuple[int, ...]
) -> Iterator[Array]:
    """Yield each octave's noise variance: its share of the spectrum, times the local one."""
    weights = np.square(matrix).mean(axis=1)
    if correlation[0]:
        along = covariance(correlation[0], matrix.shape[2])
        true = np.einsum("pqi,ij,pqj->p", matrix, along, matrix) / matrix.shape[1]
        weights = weights * (true / weights.sum(axis=1))[:, None]
    if len(variance) == 1:
        weights = weights.sum(axis=1, keepdims=True)
    local = smoothed(combined(weights, variance), 1, 2)
    power = tuple(map(power_spectrum, correlation[1:], shape))
    for number, octave in enumerate(frame_for(shape).octaves):
        if number:
            # Atoms double in size from one octave to the next.
            local = smoothed(local, *((1, 1) if number == 1 else (1, 1, 1, 2)))
        local = resampled(local, octave.windows.shape[1:])
        # A band of a very small plane may hold no frequency at all.
        shares = np.maximum(octave.variances(power), 1e-12).astype(np.float32)
        yield shares[:, None, None] * local[:, None, None]
