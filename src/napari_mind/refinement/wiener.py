"""Empirical Wiener filtering of overlapping blocks, alone or in groups of similar ones.

A block's DCT coefficients are shrunk by signal / (signal + noise), where the signal's
power is that of a pilot estimate. The filter is linear in the data and leaves each
group's mean alone, so it keeps intensities unbiased whatever the noise's distribution.
"""

import math
from functools import reduce

import numpy as np

from napari_mind.arrays import Array, Shape, strides_of
from napari_mind.compiled import kernel
from napari_mind.monitor import Monitor
from napari_mind.noise.blocks import dct_matrix, dct_variances
from napari_mind.noise.correlation import Correlation

# Groups that are transformed side by side, as the lanes of vector instructions.
_LANES = 16
# Coefficients between two looks at the monitor.
_CHUNK = 2**23


def block_corners(shape: Shape, block: Shape, steps: Shape) -> list[Array]:
    """Return, per axis, where blocks start so that they cover the volume."""
    return [
        np.unique(np.append(np.arange(0, n - edge + 1, step), n - edge))
        for n, edge, step in zip(shape, block, steps, strict=True)
    ]


def flat_positions(shape: Shape, starts: list[Array]) -> Array:
    """Return the flat index of each point of a grid given per axis."""
    scaled = [at * stride for at, stride in zip(starts, strides_of(shape), strict=True)]
    return np.ravel(reduce(np.add.outer, scaled))


def wiener(
    noisy: Array,
    pilot: Array,
    variance: Array,
    correlation: Correlation,
    block: Shape,
    groups: Array,
    monitor: Monitor,
) -> Array:
    """Filter float32 volumes. Each row of `groups` holds the corners of one group."""
    lengths = np.array([groups.shape[1], *block])
    matrices = np.zeros((len(lengths), max(lengths), max(lengths)), np.float32)
    for matrix, n in zip(matrices, lengths, strict=True):
        matrix[:n, :n] = dct_matrix(n)
    spectra = [np.ones(groups.shape[1]), *map(dct_variances, correlation, block)]
    spectrum = np.ravel(reduce(np.multiply.outer, spectra)).astype(np.float32)
    taper = reduce(np.multiply.outer, [np.kaiser(n, 2) for n in block])
    offsets = flat_positions(noisy.shape, [np.arange(n) for n in block])
    total, weight = np.zeros((2, noisy.size), np.float32)
    buffers = np.zeros((4, len(spectrum) * _LANES), np.float32)
    chunk = _LANES * math.ceil(_CHUNK / (_LANES * len(spectrum)))
    for first in range(0, len(groups), chunk):
        monitor.checkpoint()
        _filter(
            noisy.ravel(),
            pilot.ravel(),
            variance.ravel(),
            groups[first : first + chunk].astype(np.uint64),
            offsets[:: block[-1]].astype(np.uint64),
            lengths,
            matrices,
            spectrum,
            np.ravel(taper).astype(np.float32),
            buffers,
            total,
            weight,
        )
    return (total / weight).reshape(noisy.shape)


@kernel
def _filter(
    noisy: Array,
    pilot: Array,
    variance: Array,
    groups: Array,
    rows: Array,
    lengths: Array,
    matrices: Array,
    spectrum: Array,
    taper: Array,
    buffers: Array,
    total: Array,
    weight: Array,
) -> None:
    """Add each filtered block to `total`, and its weight to `weight`.

    A buffer holds coefficient after coefficient, each for all lanes. `rows` is where a
    block's rows start, from its corner.
    """
    width, lanes = np.uint64(lengths[-1]), np.uint64(_LANES)
    level, trust = np.ones(_LANES, np.float32), np.ones(_LANES, np.float32)
    for first in range(0, len(groups), _LANES):
        count = min(_LANES, len(groups) - first)
        data, guide = buffers[0], buffers[2]
        for lane in range(count):
            at, noise = np.uint64(lane), np.float32(0)
            for corner in groups[first + lane]:
                for row in rows:
                    start = corner + row
                    for x in range(width):
                        data[at] = noisy[start + x]
                        guide[at] = pilot[start + x]
                        noise += variance[start + x]
                        at += lanes
            level[lane] = noise / len(spectrum)
        side = 0
        for sweep in range(3):  # The data forward, the pilot forward, the data back.
            base = 2 if sweep == 1 else 0
            if sweep == 2:
                data, guide = buffers[side], buffers[2 + side]
                for lane in range(_LANES):
                    trust[lane] = spectrum[0]
                for c in range(1, len(spectrum)):
                    at = np.uint64(c * _LANES)
                    for k in range(lanes):
                        power = guide[at + k] * guide[at + k]
                        gain = power / (power + level[k] * spectrum[c])
                        data[at + k] *= gain
                        trust[k] += gain * gain * spectrum[c]
            else:
                side = 0
            inner = len(spectrum) * _LANES
            for axis in range(len(lengths)):
                n = lengths[axis]
                inner //= n
                if n == 1:
                    continue
                matrix = matrices[axis].T if sweep == 2 else matrices[axis][:, :]
                source, target = buffers[base + side], buffers[base + 1 - side]
                size = np.uint64(inner)
                for outer in range(0, len(source), n * inner):
                    for k in range(n):
                        out = np.uint64(outer + k * inner)
                        for j in range(0, n, 4):
                            a = np.uint64(outer + j * inner)
                            b = np.uint64(outer + min(j + 1, n - 1) * inner)
                            c2 = np.uint64(outer + min(j + 2, n - 1) * inner)
                            d = np.uint64(outer + min(j + 3, n - 1) * inner)
                            zero = np.float32(0)
                            wa = matrix[k, j]
                            wb = matrix[k, j + 1] if j + 1 < n else zero
                            wc = matrix[k, j + 2] if j + 2 < n else zero
                            wd = matrix[k, j + 3] if j + 3 < n else zero
                            if j == 0:
                                for i in range(size):
                                    target[out + i] = (
                                        wa * source[a + i]
                                        + wb * source[b + i]
                                        + wc * source[c2 + i]
                                        + wd * source[d + i]
                                    )
                            else:
                                for i in range(size):
                                    target[out + i] += (
                                        wa * source[a + i]
                                        + wb * source[b + i]
                                        + wc * source[c2 + i]
                                        + wd * source[d + i]
                                    )
                side = 1 - side
        data = buffers[side]
        for lane in range(count):
            at, share = np.uint64(lane), np.float32(1) / (trust[lane] * level[lane])
            for corner in groups[first + lane]:
                place = np.uint64(0)
                for row in rows:
                    start = corner + row
                    for x in range(width):
                        part = share * taper[place + x]
                        total[start + x] += part * data[at]
                        weight[start + x] += part
                        at += lanes
                    place += width
