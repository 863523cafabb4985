"""A complex steerable pyramid of a periodic plane or line. It preserves energy.

Each band is a smooth wedge of the spectrum, an octave wide. It is sampled just densely
enough to hold that wedge, by folding the spectrum into a small box (the wrapping of
Candes, Demanet, Donoho and Ying, Multiscale Model. Simul. 5, 2006). A band's conjugate,
the opposite wedge, is implied. A line is a plane of height one, with one direction.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array, Shape
from napari_mind.denoising.simd.lanes import (
    LANES,
    doubled,
    load,
    spread,
    store,
    vectorised,
)

# What is coarser than the last octave is not filtered. With seven octaves, that is 1% of white
# noise's standard deviation in a plane. A line needs more octaves, and still keeps 5%. The
# networks were trained for these numbers, so a change needs new weights.
_PLANE_OCTAVES, _LINE_OCTAVES, _DIRECTIONS = 7, 9, 8
# The finest wedges fade out this far around the highest frequency, as a share of it. An abrupt
# end would give their atoms long tails. The value is empirical.
_ROLL_OFF = 1 / 8


class Octave(NamedTuple):
    """The bands of one scale. Each array has one entry per direction."""

    #: The spectrum's rows and columns that the box holds.
    rows: Array
    columns: Array
    windows: Array
    #: The runs of adjacent columns: where each starts in the box and in the spectrum, and
    #: its length. All count floats, two to a complex number.
    runs: Array

    def analyse(self, spectra: Array) -> Array:
        """Turn the spectra of planes into (plane, direction, row, column)."""
        boxes = np.empty((len(spectra), *self.windows.shape), np.complex64)
        _gather(_floats(spectra), self.rows, self.runs, self.windows, _floats(boxes))
        return fft.ifft2(boxes, norm="ortho", overwrite_x=True)

    def synthesise(self, coefficients: Array, spectra: Array) -> None:
        """Add the bands to spectra, of whose planes the real parts count.

        The coefficients are overwritten.
        """
        self.add(fft.fft2(coefficients, norm="ortho", overwrite_x=True), spectra)

    def add(self, boxes: Array, spectra: Array) -> None:
        """Add the bands' own spectra to those of the planes."""
        _scatter(_floats(boxes), self.rows, self.runs, self.windows, _floats(spectra))

    def powers(self, spectra: Array) -> Array:
        """Return each band's mean squared coefficient, without making the coefficients."""
        sums = np.empty((len(spectra), len(self.windows), LANES), np.float32)
        _sum_powers(_floats(spectra), self.rows, self.runs, self.windows, sums)
        return sums.sum(axis=2) / self.windows[0].size

    def variances(self, power: tuple[Array, ...]) -> Array:
        """Return each band's variance, for noise with this spectrum along each axis."""
        down, across = power[0][self.rows], power[1][self.columns]
        total = np.einsum("dyx,dyx,dy,dx->d", self.windows, self.windows, down, across)
        return total / self.windows[0].size


class Pyramid(NamedTuple):
    """The octaves from fine to coarse, and the share of each frequency that is in none."""

    octaves: tuple[Octave, ...]
    lowpass: Array


@lru_cache(maxsize=16)
def pyramid_for(shape: Shape) -> Pyramid:
    line = shape[0] == 1
    count = _LINE_OCTAVES if line else _PLANE_OCTAVES
    octaves = [_octave(shape, n, 1 if line else _DIRECTIONS) for n in range(count)]
    radius = np.hypot(*np.ix_(*(2 * fft.fftfreq(n) for n in shape)))
    lowpass = np.square(below(radius, 2.0 ** (1 - count)))
    # The boxes cut a little off the finest wedges. Dividing by the sum corrects that.
    total = np.zeros(shape, np.complex64)
    for octave in octaves:
        octave.add(octave.windows.astype(np.complex64)[None], total[None])
    total = lowpass + (total + np.roll(total[::-1, ::-1], 1, (0, 1))).real / 2
    for rows, columns, windows, _ in octaves:
        windows /= np.sqrt(total[rows[:, :, None], columns[:, None]])
    return Pyramid(tuple(octaves), (lowpass / total).astype(np.float32))


def below(frequency: Array, top: float) -> Array:
    """Return a window that falls from one at `top` / 2 to zero at `top`."""
    return _fall(np.log2(np.maximum(2 * frequency / top, 1)))


def between(frequency: Array, octave: int) -> Array:
    """Return an octave's window, for frequencies of which 1 is the highest."""
    top = 2.0**-octave
    rise = np.sqrt(1 - np.square(below(frequency, top)))
    return rise * below(frequency, 2 * top) if octave else rise


def _fall(share: Array) -> Array:
    """Fall from 1 at 0 to 0 at 1, so that fall(x)^2 + fall(1 - x)^2 = 1."""
    return np.sin(np.pi / 2 * (1 - np.clip(share, 0, 1)))


def _octave(shape: Shape, number: int, directions: int) -> Octave:
    wedge = np.pi / directions if directions > 1 else np.pi / 4
    radii = np.array([0.5, 2.0]) / 2**number
    box = [fft.next_fast_len(-(-n // 2 ** max(number, 1))) for n in shape]
    bands = []
    for angle in wedge * np.arange(directions):
        edges = angle + wedge * np.linspace(-1, 1, 3) * (directions > 1)
        rows, columns = (
            _folded(n, m, np.outer(radii, wave(edges)))
            for n, m, wave in zip(shape, box, (np.sin, np.cos), strict=True)
        )
        down = (2 * rows / shape[0]).astype(np.float32)[:, None]
        across = (2 * columns / shape[1]).astype(np.float32)
        turn = (np.arctan2(down, across) - angle + np.pi) % (2 * np.pi) - np.pi
        window = between(np.hypot(down, across), number) * _fall(np.abs(turn) / wedge)
        if number == 0:
            for frequency in (down, across):
                window *= _fall((np.abs(frequency) - 1) / (2 * _ROLL_OFF) + 0.5)
        bands.append((rows % shape[0], columns % shape[1], window.astype(np.float32)))
    rows, columns, windows = map(np.array, zip(*bands, strict=True))
    return Octave(rows, columns, windows, np.array([_runs(one) for one in columns]))


def _runs(columns: Array) -> Array:
    """There are at most three, since the box and the spectrum each wrap around once."""
    starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1)
    runs = np.column_stack(
        [starts, columns[starts], np.diff(starts, append=len(columns))]
    )
    return 2 * np.pad(runs, ((0, 3 - len(runs)), (0, 0)))


def _floats(numbers: Array) -> Array:
    return numbers.view(np.float32)


def _folded(length: int, size: int, reach: Array) -> Array:
    """Return `size` frequencies around `reach`, each at its place modulo `size`."""
    reach = np.clip(reach, -1 - _ROLL_OFF, 1 + _ROLL_OFF)
    first = round((reach.min() + reach.max()) * length / 4 - (size - 1) / 2)
    return first + (np.arange(size) - first) % size


@vectorised
def _gather(
    spectra: Array, rows: Array, runs: Array, windows: Array, boxes: Array
) -> None:
    for plane in range(len(spectra)):
        for band in range(len(rows)):
            for y in range(rows.shape[1]):
                for run in range(runs.shape[1]):
                    start, source = runs[band, run, 0], runs[band, run, 1]
                    for x in range(0, runs[band, run, 2], LANES):
                        count = runs[band, run, 2] - x
                        window = load(windows, (band, y, (start + x) // 2), count // 2)
                        values = load(
                            spectra, (plane, rows[band, y], source + x), count
                        )
                        at = (plane, band, y, start + x)
                        store(boxes, at, count, doubled(window) * values)


@vectorised
def _scatter(
    boxes: Array, rows: Array, runs: Array, windows: Array, spectra: Array
) -> None:
    """The factor of two stands for the conjugate band."""
    for plane in range(len(spectra)):
        for band in range(len(rows)):
            for y in range(rows.shape[1]):
                for run in range(runs.shape[1]):
                    start, target = runs[band, run, 0], runs[band, run, 1]
                    for x in range(0, runs[band, run, 2], LANES):
                        count = runs[band, run, 2] - x
                        window = load(windows, (band, y, (start + x) // 2), count // 2)
                        values = load(boxes, (plane, band, y, start + x), count)
                        at = (plane, rows[band, y], target + x)
                        total = load(spectra, at, count) + 2 * doubled(window) * values
                        store(spectra, at, count, total)


@vectorised
def _sum_powers(
    spectra: Array, rows: Array, runs: Array, windows: Array, sums: Array
) -> None:
    for plane in range(len(spectra)):
        for band in range(len(rows)):
            total = spread(0)
            for y in range(rows.shape[1]):
                for run in range(runs.shape[1]):
                    start, source = runs[band, run, 0], runs[band, run, 1]
                    for x in range(0, runs[band, run, 2], LANES):
                        count = runs[band, run, 2] - x
                        window = load(windows, (band, y, (start + x) // 2), count // 2)
                        values = load(
                            spectra, (plane, rows[band, y], source + x), count
                        )
                        values = doubled(window) * values
                        total = total + values * values
            store(sums, (plane, band, 0), LANES, total)
