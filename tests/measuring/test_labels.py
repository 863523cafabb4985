import dask.array as da
import numpy as np
import pytest
import zarr

import napari_mind as mind
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import SILENT
from napari_mind.measuring.labels import LabelImage

LAYOUT = Layout.of((3, 2, 4, 10, 12), "TCZYX", None)
ONES = np.ones((10, 12), int)


@pytest.mark.parametrize(
    "shape",
    [
        (1, 1, 4, 10, 12),
        (3, 1, 4, 10, 12),
        (3, 2, 4, 10, 12),
        (1, 1, 1, 10, 12),
        (3, 1, 1, 10, 12),
    ],
)
def test_labels_are_laid_over_the_axes_that_they_fit(shape):
    assert LabelImage.of(np.ones(shape, bool).squeeze(), LAYOUT).data.shape == shape


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        lambda a: da.from_array(a, 3),
        lambda a: zarr.array(a, chunks=(2, 5, 5)),
    ],
)
@pytest.mark.parametrize(
    "values", [np.array([0, 7, 2**63 + 1], "u8"), np.array([False, True])]
)
def test_labels_are_looked_up_and_listed(rng, wrap, values):
    labels = rng.choice(values, (4, 10, 12))
    image = LabelImage.of(wrap(labels), LAYOUT)
    pixels = rng.integers(0, LAYOUT.shape, (50, 5))
    found = image.at(pixels + rng.uniform(-0.49, 0.49, pixels.shape), SILENT)
    np.testing.assert_array_equal(found, labels[tuple(pixels.T[2:])])
    assert image.at(np.empty((0, 5)), SILENT).shape == (0,)
    assert image.numbers(SILENT).tolist() == values[1:].tolist()


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    ("labels", "background", "error", "cause"),
    [
        (ONES.T, None, ValueError, r"\(12, 10\), does not fit.*\(10, 12\) for YX"),
        (0 * ONES, None, ValueError, "no region in the labels"),
        (-ONES, None, ValueError, "negative number in the labels"),
        (ONES / 2, None, TypeError, "integers or booleans, not float64"),
        (ONES, 4, ValueError, "No pixel has the label 4"),
        (ONES, 100.5, TypeError, "where the background is"),
        (ONES, ONES < 0, ValueError, "no region in the background"),
    ],
)
def test_bad_labels_are_refused_with_the_cause(
    rng, wrap, labels, background, error, cause
):
    with pytest.raises(error, match=cause):
        mind.measure(rng.normal(size=(10, 12)), wrap(labels), background, sigma=1)


def test_huge_numbers_stay_exact(rng):
    labels = rng.choice(np.array([0, 2**53 + 1, 2**63 + 1], "u8"), (10, 12))
    table = mind.measure(rng.normal(size=(10, 12)), labels, sigma=1)
    assert table["label"].tolist() == [2**53 + 1, 2**63 + 1]


def test_a_plane_of_labels_on_an_unnamed_stack_is_pointed_out(rng):
    with pytest.warns(UserWarning, match="axes='TYX'"):
        table = mind.measure(rng.normal(size=(3, 10, 12)), ONES, sigma=1)
    assert table["pixels"].tolist() == [360]
