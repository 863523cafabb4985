"""Compiled loops that sum and paint boxes.

An image of any dimension is a list of rows. `image_rows` gives each one's place in a
summed-area table, and `back[k]` the distance to the table row that enters the running sum
with the sign `-signs[k]`. Indices are unsigned in inner loops, because numba's handling of
negative ones stops vectorisation.
"""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled


@compiled
def integrate(
    image: Array, table: Array, image_rows: Array, back: Array, signs: Array
) -> None:
    """Fill a zeroed float64 table with running sums along every axis."""
    width = image.shape[1]
    for row in range(len(image)):
        source, target = image[row], table[image_rows[row], 1:]
        total = 0.0
        for x in range(width):
            total += source[x]
            target[x] = total
        for k in range(1, len(back)):
            earlier, sign = table[image_rows[row] - back[k], 1:], signs[k]
            for x in range(width):
                target[x] -= sign * earlier[x]


@compiled
def sum_band(
    table: Array,
    corners: Array,
    signs: Array,
    area: Array,
    start: int,
    stride: int,
    edge: int,
    out: Array,
) -> None:
    """Write the coefficients of one band, from the table of `integrate`."""
    width = table.shape[1] - 1
    line = np.empty(width + 1)
    whole = min(out.shape[1], (width - edge - start) // stride + 1)
    for row in range(len(out)):
        first, target = table[corners[row, 0]], out[row]
        if len(signs) == 1:
            for x in range(width + 1):
                line[x] = first[x]
        else:
            second = table[corners[row, 1]]
            for x in range(width + 1):
                line[x] = first[x] - second[x]
        for k in range(2, len(signs), 2):
            first, second = table[corners[row, k]], table[corners[row, k + 1]]
            sign = signs[k]
            for x in range(width + 1):
                line[x] += sign * (first[x] - second[x])
        scale = 1 / np.sqrt(area[row] * edge)
        low, high = line[start:], line[start + edge :]
        if stride == 1:
            for x in range(whole):
                target[x] = (high[x] - low[x]) * scale
        else:
            for x in range(whole):
                at = np.uint64(x * stride)
                target[x] = (high[at] - low[at]) * scale
        for x in range(max(whole, 0), len(target)):
            cut = width - start - x * stride
            target[x] = (line[width] - low[x * stride]) / np.sqrt(area[row] * cut)


@compiled
def locate(
    positions: Array,
    row_corners: Array,
    area: Array,
    start: int,
    stride: int,
    columns: int,
    edge: int,
    width: int,
    corners: Array,
    widths: Array,
    scales: Array,
) -> None:
    """Describe boxes of one band by their corners in the flattened table."""
    for j in range(len(positions)):
        row = positions[j] // columns
        x = start + (positions[j] - row * columns) * stride
        for k in range(corners.shape[1]):
            corners[j, k] = row_corners[row, k] * width + x
        widths[j] = min(edge, width - x)
        scales[j] = 1 / np.sqrt(area[row] * widths[j])


@compiled
def sum_boxes(
    image: Array,
    table: Array,
    image_rows: Array,
    back: Array,
    signs: Array,
    corners: Array,
    widths: Array,
    scales: Array,
) -> Array:
    """Return the coefficients of the given boxes."""
    width = np.uint64(image.shape[1])
    flat = table.reshape(-1)
    pixels = image.reshape(-1)
    done = np.uint64(0)
    for row in range(len(image)):
        source, at = np.uint64(row) * width, np.uint64(image_rows[row]) * width
        for i in range(done, at):
            flat[i] = 0
        done = at + width
        if len(back) == 1:
            for x in range(width):
                flat[at + x] = pixels[source + x]
        else:
            earlier = at - np.uint64(back[1]) * width
            for x in range(width):
                flat[at + x] = pixels[source + x] + flat[earlier + x]
        for k in range(2, len(back), 2):
            first, sign = at - np.uint64(back[k]) * width, signs[k]
            second = at - np.uint64(back[k + 1]) * width
            for x in range(width):
                flat[at + x] -= sign * (flat[first + x] - flat[second + x])
    out = np.empty(len(scales), scales.dtype)
    for j in range(len(out)):
        total = scales.dtype.type(0)
        for k in range(len(signs)):
            at, sign = np.uint64(corners[j, k]), signs[k]
            for x in range(np.uint64(widths[j])):
                total += sign * flat[at + x]
        out[j] = total * scales[j]
    return out


@compiled
def paint_boxes(
    coefficients: Array,
    table: Array,
    image_rows: Array,
    back: Array,
    signs: Array,
    corners: Array,
    widths: Array,
    scales: Array,
) -> Array:
    """Return the weighted sum of the given boxes: the adjoint of `sum_boxes`."""
    flat = table.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0
    for j in range(len(coefficients)):
        value = coefficients[j] * scales[j]
        if value != 0:
            for k in range(len(signs)):
                at, signed = np.uint64(corners[j, k]), signs[k] * value
                for x in range(np.uint64(widths[j])):
                    flat[at + x] += signed
    width = np.uint64(table.shape[1])
    image = np.empty(len(image_rows) * table.shape[1], table.dtype)
    for row in range(len(image_rows) - 1, -1, -1):
        target, at = np.uint64(row) * width, np.uint64(image_rows[row]) * width
        for x in range(width):
            image[target + x] = flat[at + x]
        for k in range(1, len(back)):
            earlier, sign = at - np.uint64(back[k]) * width, signs[k]
            for x in range(width):
                flat[earlier + x] -= sign * image[target + x]
    return image
