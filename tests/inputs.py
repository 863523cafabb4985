"""Pixels for made-up files, and what reading one must give."""

import pickle

import numpy as np
import pytest

import napari_mind as mind

PIXELS = np.random.default_rng(0).integers(0, 4000, (3, 5, 2, 40, 48), np.uint16)
MICRONS = {"Z": 0.5, "Y": 0.2, "X": 0.25}


def assert_reads(path, pixels, axes, spacing=None, names=(), **keywords):
    stack = mind.read(path, **keywords)
    assert (stack.axes, list(stack.channel_names)) == (axes, list(names))
    assert stack.spacing == pytest.approx(spacing or {})
    # Through pickle, as it would reach a worker.
    data = pickle.loads(pickle.dumps(stack.data))
    np.testing.assert_array_equal(data, pixels)
    np.testing.assert_array_equal(data[..., 1, ::2], pixels[..., 1, ::2])
    return stack
