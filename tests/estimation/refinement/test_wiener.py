"""The kernels against a plain NumPy version."""

import numpy as np
import pytest
from scipy import fft

from napari_mind.base.monitor import SILENT
from napari_mind.estimation.refinement.matching import similar_blocks
from napari_mind.estimation.refinement.wiener import (
    block_corners,
    flat_positions,
    wiener,
)


@pytest.mark.parametrize(
    ("shape", "block"), [((40,), (7,)), ((19, 21), (8, 8)), ((5, 9, 8), (3, 4, 4))]
)
def test_the_filter_matches_its_definition(shape, block, rng):
    noisy, pilot = rng.standard_normal((2, *shape), np.float32)
    variance = rng.uniform(0.5, 2, shape).astype(np.float32)
    corners = flat_positions(shape, block_corners(shape, block, (2,) * len(shape)))
    groups = np.column_stack([corners, rng.permutation(corners)])
    taper = np.prod(
        np.meshgrid(*[np.kaiser(n, 2) for n in block], indexing="ij"), axis=0
    )
    total, weight = np.zeros((2, *shape))
    for group in groups:
        starts = np.transpose(np.unravel_index(group, shape))
        places = [tuple(map(slice, start, start + block)) for start in starts]
        data, guide = (
            fft.dctn([a[at] for at in places], norm="ortho") for a in (noisy, pilot)
        )
        level = np.mean([variance[at] for at in places])
        gain = guide**2 / (guide**2 + level)
        gain.flat[0] = 1
        for at, result in zip(
            places, fft.idctn(gain * data, norm="ortho"), strict=True
        ):
            total[at] += taper * result / (level * np.sum(gain**2))
            weight[at] += taper / (level * np.sum(gain**2))
    found = wiener(noisy, pilot, variance, ((),) * len(shape), block, groups, SILENT)
    np.testing.assert_allclose(found, total / weight, atol=1e-4)


def test_matching_finds_the_nearest_blocks(rng):
    guide = rng.standard_normal((20, 23), np.float32)
    blocks = np.lib.stride_tricks.sliding_window_view(guide, (8, 8))
    starts = block_corners(guide.shape, (8, 8), (4, 4))
    for group in similar_blocks(guide, 8, starts, 3, 4):
        y, x = divmod(group[0], 23)
        distances = {
            j * 23 + i: np.sum((blocks[j, i] - blocks[y, x]) ** 2)
            for j, i in np.ndindex(blocks.shape[:2])
            if max(abs(j - y), abs(i - x)) <= 3
        }
        assert group.tolist() == sorted(distances, key=distances.get)[:4]
