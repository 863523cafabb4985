"""Empirical Wiener filtering of overlapping blocks, alone or in groups of similar ones.

A block's DCT coefficients are shrunk by signal / (signal + noise), where the signal's
power is that of a pilot estimate. The filter is linear in the data and leaves each
group's mean alone, so it keeps intensities unbiased whatever the noise's distribution.
"""

from functools import reduce

import numpy as np

from napari_mind.base.arrays import Array, Shape, strides_of
from napari_mind.base.compiled import kernel
from napari_mind.base.monitor import Monitor
from napari_mind.noise.blocks import dct_matrix, dct_variances
from napari_mind.noise.correlation import Correlation

# Groups are filtered in batches of about this many coefficients. That stays in cache,
# and under the size at which BLAS would start threads of its own.
_BATCH = 2**13
# Coefficients between two looks at the monitor.
_CHUNK = 2**21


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
    lengths = np.array([n for n in (groups.shape[1], *block) if n > 1] or [1])
    matrices = np.zeros((len(lengths), max(lengths) ** 2), np.float32)
    for matrix, n in zip(matrices, lengths, strict=True):
        matrix[: n * n] = dct_matrix(n).ravel()
    spectra = [np.ones(groups.shape[1]), *map(dct_variances, correlation, block)]
    spectrum = np.ravel(reduce(np.multiply.outer, spectra)).astype(np.float32)
    taper = np.ravel(reduce(np.multiply.outer, [np.kaiser(n, 2) for n in block]))
    offsets = flat_positions(noisy.shape, [np.arange(n) for n in block]).astype(
        np.uint64
    )
    lanes = max(_BATCH // len(spectrum), 1)
    buffers = np.zeros((4, lanes * len(spectrum)), np.float32)
    total, weight = np.zeros((2, noisy.size), np.float32)
    volumes = (noisy.ravel(), pilot.ravel(), variance.ravel())
    transform = (lengths, matrices, spectrum, taper.astype(np.float32))
    chunk = lanes * (_CHUNK // _BATCH)
    for first in range(0, len(groups), chunk):
        monitor.checkpoint()
        corners = groups[first : first + chunk].astype(np.uint64)
        _filter(*volumes, corners, offsets, *transform, buffers, total, weight)
    return (total / weight).reshape(noisy.shape)


@kernel
def _filter(
    noisy: Array,
    pilot: Array,
    variance: Array,
    groups: Array,
    offsets: Array,
    lengths: Array,
    matrices: Array,
    spectrum: Array,
    taper: Array,
    buffers: Array,
    total: Array,
    weight: Array,
) -> None:
    """Add each filtered block to `total`, and its weight to `weight`.

    Buffers 0 and 1 take turns to hold a batch of the data, and 2 and 3 of the pilot.
    Each matrix product transforms the last axis and brings it to the front, so a batch
    goes from (group, pixel) to (coefficient, group). The inverse goes the other way.
    """
    size, pixels = len(spectrum), np.uint64(len(offsets))
    lanes = buffers.shape[1] // size
    level, trust = np.ones(lanes, np.float32), np.ones(lanes, np.float32)
    for first in range(0, len(groups), lanes):
        count = min(lanes, len(groups) - first)
        data, guide, at = buffers[0], buffers[2], np.uint64(0)
        for lane in range(count):
            noise = np.float32(0)
            for member in range(groups.shape[1]):
                corner = groups[first + lane, member]
                for i in range(pixels):
                    place = corner + offsets[i]
                    data[at + i], guide[at + i] = noisy[place], pilot[place]
                    noise += variance[place]
                at += pixels
            level[lane] = noise / size
        for turn in range(len(lengths)):
            axis = len(lengths) - 1 - turn
            n = lengths[axis]
            matrix = matrices[axis, : n * n].reshape(n, n)
            for base in (0, 2):
                source, target = buffers[base + turn % 2], buffers[base + 1 - turn % 2]
                np.dot(matrix, source.reshape(-1, n).T, target.reshape(n, -1))
        side = len(lengths) % 2
        data, guide = buffers[side], buffers[2 + side]
        for lane in range(lanes):
            trust[lane] = spectrum[0]
        for c in range(1, size):
            at, colour = np.uint64(c * lanes), spectrum[c]
            for k in range(np.uint64(lanes)):
                power = guide[at + k] * guide[at + k]
                gain = power / (power + level[k] * colour)
                data[at + k] *= gain
                trust[k] += gain * gain * colour
        for axis in range(len(lengths)):
            n = lengths[axis]
            matrix = matrices[axis, : n * n].reshape(n, n)
            source, target = buffers[(side + axis) % 2], buffers[(side + axis + 1) % 2]
            np.dot(source.reshape(n, -1).T, matrix, target.reshape(-1, n))
        data, at = buffers[0], np.uint64(0)
        for lane in range(count):
            share = np.float32(1) / (trust[lane] * level[lane])
            for member in range(groups.shape[1]):
                corner = groups[first + lane, member]
                for i in range(pixels):
                    place, part = corner + offsets[i], share * taper[i]
                    total[place] += part * data[at + i]
                    weight[place] += part
                at += pixels
