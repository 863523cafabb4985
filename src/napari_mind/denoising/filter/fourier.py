"""The unitary Fourier transform of many small planes, in place.

It is Stockham's self-sorting FFT on strips of 16 columns or rows, which lie side by side in
vectors and stay in the first-level cache. That is several times as fast as SciPy's.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array
from napari_mind.denoising.simd.lanes import (
    LANES,
    aligned,
    load,
    spread,
    store,
    subroutine,
    swapped,
    vectorised,
    woven,
)

# The floats across a strip, and the complex numbers in a vector.
_STRIP, _NUMBERS = 2 * LANES, LANES // 2
# Times a vector with its real and imaginary parts swapped, this makes it i times the vector.
_I = np.tile(np.array([-1, 1], np.float32), LANES // 2)


def transformed(planes: Array, inverse: bool = False) -> Array:
    """Return the transform over the last two axes. The planes may be overwritten."""
    height, width = planes.shape[-2:]
    if height == 1:
        # A line would leave a strip all but empty.
        return (fft.ifft if inverse else fft.fft)(
            planes, norm="ortho", overwrite_x=True
        )
    planes = np.ascontiguousarray(planes, np.complex64)
    floats = planes.reshape(-1, height, width).view(np.float32)
    _transform(floats, *_plan(height), *_plan(width), _I if inverse else -_I)
    return planes


@lru_cache(maxsize=128)
def _plan(length: int) -> tuple[Array, Array]:
    """Return the radix of each pass, and the cosine and sine of each root of unity."""
    radices, left = [], length
    for radix in (4, 2, *range(3, length + 1, 2)):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    angles = 2 * np.pi * np.arange(length) / length
    roots = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.array(radices, np.int64), roots.astype(np.float32)


@subroutine
def _turned(values: Array, roots: Array, number: int, i: Array) -> Array:
    return roots[number, 0] * values + roots[number, 1] * i * swapped(values)


@subroutine
def _pass(room: Array, old: int, radix: int, done: int, roots: Array, i: Array) -> None:
    """Each butterfly reads values that lie `far` apart, and writes them `near` each other."""
    unit = len(roots) // radix
    new, far, near = 1 - old, unit * _STRIP, done * _STRIP
    for group in range(unit // done):
        turn, shift = group * done, group * near * (radix - 1)
        for x in range(group * near, (group + 1) * near, LANES):
            a, to = load(room, (old, x), LANES), x + shift
            if radix == 4:
                b = load(room, (old, x + far), LANES)
                c = load(room, (old, x + 2 * far), LANES)
                d = load(room, (old, x + 3 * far), LANES)
                a, b, c, d = a + c, b + d, a - c, i * swapped(b - d)
                a, b, c, d = a + b, c + d, a - b, c - d
                store(room, (new, to + near), LANES, _turned(b, roots, turn, i))
                store(room, (new, to + 2 * near), LANES, _turned(c, roots, 2 * turn, i))
                store(room, (new, to + 3 * near), LANES, _turned(d, roots, 3 * turn, i))
            elif radix == 2:
                b = load(room, (old, x + far), LANES)
                a, b = a + b, a - b
                store(room, (new, to + near), LANES, _turned(b, roots, turn, i))
            else:
                # Outputs k and -k share their sums of cosines and of sines.
                first = a
                for k in range(1, radix // 2 + 1):
                    a, even, odd, back = first, first, spread(0), radix - k
                    for j in range(1, radix // 2 + 1):
                        b = load(room, (old, x + j * far), LANES)
                        c = load(room, (old, x + (radix - j) * far), LANES)
                        a, number = a + (b + c), j * k % radix * unit
                        even = even + roots[number, 0] * (b + c)
                        odd = odd + roots[number, 1] * (b - c)
                    b = _turned(even + i * swapped(odd), roots, k * turn, i)
                    c = _turned(even - i * swapped(odd), roots, back * turn, i)
                    store(room, (new, to + k * near), LANES, b)
                    store(room, (new, to + back * near), LANES, c)
            store(room, (new, to), LANES, a)


@subroutine
def _strip(room: Array, radices: Array, roots: Array, i: Array) -> int:
    """Transform the first of two strips, to and fro. Return which one has the result."""
    old, done = 0, 1
    for radix in radices:
        # Where LLVM knows the radix, it unrolls the butterfly.
        if radix == 3:
            _pass(room, old, 3, done, roots, i)
        elif radix == 5:
            _pass(room, old, 5, done, roots, i)
        elif radix == 7:
            _pass(room, old, 7, done, roots, i)
        else:
            _pass(room, old, radix, done, roots, i)
        old, done = 1 - old, done * radix
    return old


@subroutine
def _transpose(
    source: Array, at: int, pitch: int, out: Array, to: int, out_pitch: int
) -> None:
    """Transpose 8 x 8 complex numbers between flat arrays, by three perfect shuffles."""
    a, b = woven(load(source, (at,), LANES), load(source, (at + 4 * pitch,), LANES))
    c, d = woven(
        load(source, (at + pitch,), LANES), load(source, (at + 5 * pitch,), LANES)
    )
    e, f = woven(
        load(source, (at + 2 * pitch,), LANES), load(source, (at + 6 * pitch,), LANES)
    )
    g, h = woven(
        load(source, (at + 3 * pitch,), LANES), load(source, (at + 7 * pitch,), LANES)
    )
    a, b, c, d, e, f, g, h = woven(a, e) + woven(b, f) + woven(c, g) + woven(d, h)
    rows = woven(a, e) + woven(b, f) + woven(c, g) + woven(d, h)
    for n in range(_NUMBERS):
        store(out, (to + n * out_pitch,), LANES, rows[n])


@vectorised
def _transform(
    planes: Array,
    radices: Array,
    roots: Array,
    row_radices: Array,
    row_roots: Array,
    signs: Array,
) -> None:
    """Transform the columns into a plane of whole strips, and its rows from there."""
    height, width, i = len(roots), len(row_roots), load(signs, (0,), LANES)
    tall, pitch = -(-height // LANES) * LANES, -(-width // LANES) * _STRIP
    scale, plane = 1 / np.sqrt(height * width), aligned(tall, pitch)
    room = aligned(2, max(tall * _STRIP, pitch * LANES))
    flat, strips = plane.ravel(), room.ravel()
    for number in range(len(planes)):
        for left in range(0, pitch, _STRIP):
            for y in range(height):
                for x in range(0, _STRIP, LANES):
                    values = load(planes, (number, y, left + x), 2 * width - left - x)
                    store(room, (0, _STRIP * y + x), LANES, scale * values)
            last = _strip(room, radices, roots, i)
            for y in range(height):
                for x in range(0, _STRIP, LANES):
                    values = load(room, (last, _STRIP * y + x), LANES)
                    store(plane, (y, left + x), LANES, values)
        for top in range(0, height, LANES):
            for x in range(0, width, _NUMBERS):
                for y in range(0, LANES, _NUMBERS):
                    at = (top + y) * pitch + 2 * x
                    _transpose(flat, at, pitch, strips, x * _STRIP + 2 * y, _STRIP)
            start = _strip(room, row_radices, row_roots, i) * room.shape[1]
            for x in range(0, width, _NUMBERS):
                for y in range(0, LANES, _NUMBERS):
                    at = start + x * _STRIP + 2 * y
                    _transpose(strips, at, _STRIP, flat, y * pitch + 2 * x, pitch)
            for y in range(min(LANES, height - top)):
                for x in range(0, 2 * width, LANES):
                    values = load(plane, (y, x), LANES)
                    store(planes, (number, top + y, x), 2 * width - x, values)
