"""Compiled loops for forward differences on flattened arrays of any dimension.

A field's component is zero on the last sample of its axis. A shifted read that wraps
into the neighbouring row therefore reads zero, and loops can run across rows.
"""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled

# Pixels handled at a time: the several passes over them stay in the first-level cache.
_BLOCK = 1024


@compiled
def gradient(
    image: Array, field: Array, shape: Array, strides: Array, weights: Array
) -> None:
    """Write the weighted forward differences."""
    for axis in range(len(shape)):
        stride, weight, target = strides[axis], weights[axis], field[axis]
        ahead = image[stride:]
        for i in range(len(ahead)):
            target[i] = weight * (ahead[i] - image[i])
        period = stride * shape[axis]
        for end in range(period, len(image) + 1, period):
            for i in range(end - stride, end):
                target[i] = 0


@compiled
def add_adjoint(field: Array, image: Array, strides: Array, weights: Array) -> None:
    """Add the adjoint of `gradient` to the image."""
    for axis in range(len(strides)):
        stride, weight, source = strides[axis], weights[axis], field[axis]
        for i in range(stride):
            image[i] -= weight * source[i]
        target, ahead = image[stride:], source[stride:]
        for i in range(len(target)):
            target[i] += weight * (source[i] - ahead[i])


@compiled
def primal_dual_update(
    residual: Array,
    data: Array,
    force: Array,
    field: Array,
    shape: Array,
    strides: Array,
    weights: Array,
    constants: Array,
) -> None:
    """Take the regularizer's half of a relaxed Chambolle-Pock iteration, in place.

    `force` comes in as the constraints' pull, and is used up as the extrapolated
    image. The field's update trails the image's by one stride, so that both happen
    while their pixels are in cache.
    """
    primal_step_size, dual_step_size, shrink = constants[0], constants[1], constants[2]
    relaxation = constants[3]
    one = constants.dtype.type(1)
    size, ndim = len(residual), len(shape)
    trial = np.empty((ndim, _BLOCK), residual.dtype)
    scale = np.empty(_BLOCK, residual.dtype)
    moved = 0
    for start in range(0, size, _BLOCK):
        stop = min(start + _BLOCK, size)
        while moved < min(stop + strides[0], size):
            end = min(moved + _BLOCK, size)
            for axis in range(ndim):
                stride, weight = strides[axis], weights[axis]
                first = min(max(moved, stride), end)
                for i in range(moved, first):
                    force[i] -= weight * field[axis, i]
                pull, here = force[first:end], field[axis, first:end]
                behind = field[axis, max(first - stride, 0) :]
                for i in range(len(pull)):
                    pull[i] += weight * (behind[i] - here[i])
            pull, old, noisy = force[moved:end], residual[moved:end], data[moved:end]
            for i in range(len(pull)):
                change = primal_step_size * pull[i]
                pull[i] = noisy[i] + (old[i] - change - change)
                old[i] -= relaxation * change
            moved = end
        count = stop - start
        for axis in range(ndim):
            stride, step_size = strides[axis], weights[axis] * dual_step_size
            new, old = trial[axis], field[axis, start:stop]
            here, ahead = force[start:stop], force[start + stride : stop + stride]
            for i in range(len(ahead)):
                new[i] = shrink * (old[i] + step_size * (ahead[i] - here[i]))
            period = stride * shape[axis]
            for end in range((start // period + 1) * period, stop + stride, period):
                last = new[max(end - stride - start, 0) : min(end, stop) - start]
                for i in range(len(last)):
                    last[i] = 0
            if axis == 0:
                for i in range(count):
                    scale[i] = new[i] * new[i]
            else:
                for i in range(count):
                    scale[i] += new[i] * new[i]
        for i in range(count):
            scale[i] = relaxation / np.sqrt(scale[i] if scale[i] > one else one)
        for axis in range(ndim):
            new, old = trial[axis], field[axis, start:stop]
            for i in range(count):
                old[i] = scale[i] * new[i] + (one - relaxation) * old[i]
