"""Whatever is written is read back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outputs import OUTPUTS

import napari_mind as mind
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.jobs.saving import save

NAMES = st.text(min_size=1, max_size=8) | st.sampled_from(
    ["a\nb", "&#1;", "<µ>", " a "]
)


@st.composite
def stacks(draw):
    axes = "".join(draw(st.permutations("TCZYX"))[: draw(st.integers(1, 5))])
    if not set(axes) & set("ZYX"):
        axes += "X"
    shape = [draw(st.integers(1, 5)) for _ in axes]
    dtype = draw(st.sampled_from(["u1", "i2", "u2", "f4", "f8"]))
    pixels = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    spacings, origins = {}, {}
    for a in draw(st.sets(st.sampled_from(axes.replace("C", "")))):
        unit = draw(
            st.sampled_from(
                ["ms", "s", "min", ""] if a == "T" else ["nm", "um", "mm", ""]
            )
        )
        spacings[a] = (draw(st.floats(1e-3, 1e3)), unit)
        origins[a] = (draw(st.integers(-10_000, 10_000)) / 7, unit)
    stack = Stack(pixels, axes, name=draw(NAMES))
    count = stack.channel_count * draw(st.booleans())
    return Stack(
        pixels,
        axes,
        name=stack.name,
        channel_names=[draw(NAMES) for _ in range(count)],
        channel_colours=[
            f"{draw(st.integers(1, 2**24 - 1)):06X}" for _ in range(count)
        ],
    ).with_steps(spacings, origins)


def long_axes(stack):
    """Return the pixels as TCZYX, whatever order and axes of length one a format chose."""
    absent = "".join(a for a in "TCZYX" if a not in stack.axes)
    full = np.asarray(stack.data).reshape(stack.data.shape + (1,) * len(absent))
    return np.einsum(f"{stack.axes}{absent}->TCZYX", full)


@pytest.mark.parametrize("name", OUTPUTS)
@settings(max_examples=60)
@given(stacks())
def test_axes_sizes_units_origins_and_names(tmp_path_factory, name, stack):
    path = tmp_path_factory.mktemp("written") / name
    save(stack, Target(path, [], False))
    found = mind.read(path)
    np.testing.assert_array_equal(long_axes(found), long_axes(stack), strict=True)
    # An OME-TIFF always has T, C and Z, so there one of length one is no axis.
    sizes = zip(stack.axes, stack.data.shape, strict=True)
    kept = [a for a, n in sizes if n > 1 or a in "YX" or path.is_dir()]
    assert set(kept) <= set(found.axes) <= set(stack.axes + "YX" * (not kept))
    assert found.units == stack.units
    # OME-Zarr gives every axis a spacing, so there an unknown one is 1.
    ones = dict.fromkeys("TZYX", 1)
    assert ones | found.spacing == pytest.approx(ones | stack.spacing)
    assert found.origin == pytest.approx(stack.origin)
    assert found.name == stack.name
    assert list(found.channel_names) == stack.channel_names
    if stack.channel_colours:
        assert list(found.channel_colours) == stack.channel_colours
