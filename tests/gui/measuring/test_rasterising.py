import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes

from napari_mind.gui.measuring.rasterising import MisplacedError, plan_labels
from napari_mind.gui.measuring.subject import Subject
from napari_mind.plugin.layers import overlaid, stack_of

LENGTHS = {"T": 5, "C": 2, "Z": 4, "Y": 20, "X": 30}
CELLS = np.zeros((20, 30), "u1")
CELLS[4:8, 10:16] = 3
BOX = np.array([(3.5, 9.5), (3.5, 15.5), (7.5, 15.5), (7.5, 9.5)])


def subject(axes="YX", **placed):
    image = Image(
        np.zeros([LENGTHS[a] for a in axes]), axis_labels=tuple(axes), **placed
    )
    return Subject([image], stack_of(image), axes)


@pytest.mark.parametrize(
    "layer",
    [
        lambda: Labels(CELLS, scale=(2, 2), translate=(10, 0)),
        lambda: Labels(da.from_array(CELLS[::2, ::2]), scale=(4, 4), translate=(11, 1)),
        lambda: Labels(CELLS[4:8, 10:16], scale=(2, 2), translate=(18, 20)),
        lambda: Shapes([2 * BOX + (10, 0)]),
        lambda: Shapes(
            [np.insert(BOX, 0, 3, 1)], scale=(1, 2, 2), translate=(0, 10, 0)
        ),
    ],
)
def test_regions_lie_where_napari_shows_them_and_serve_every_frame(layer):
    movie = subject("TYX", scale=(1, 2, 2), translate=(0, 10, 0))
    np.testing.assert_array_equal(plan_labels(layer(), movie)().labels > 0, [CELLS > 0])


def test_labels_lie_on_a_rotated_image_once_they_have_its_transform():
    movie = subject("TYX", scale=(3, 2, 1), rotate=20, shear=(0, 0, 0.5))
    with pytest.raises(MisplacedError):
        plan_labels(Labels(CELLS), movie)
    with pytest.raises(ValueError, match="rotated"):
        plan_labels(Labels(CELLS, scale=(2, 1)), movie)
    region_labels = plan_labels(Labels(CELLS, **overlaid(movie.layer, 2)), movie)()
    np.testing.assert_array_equal(region_labels.labels, [CELLS])


def test_labels_in_one_frame_serve_all_and_labels_in_several_do_not():
    painted = np.zeros((5, 20, 30), "u1")
    painted[2] = CELLS
    region_labels = plan_labels(Labels(painted), subject("TCYX"))()
    np.testing.assert_array_equal(region_labels.labels, [[CELLS]])
    assert "is used for every frame" in region_labels.notes[0]
    painted[3] = CELLS
    region_labels = plan_labels(Labels(painted), subject("TCYX"))()
    np.testing.assert_array_equal(region_labels.labels[:, 0], painted)


def test_shapes_keep_their_planes_and_their_areas():
    outlines = [np.insert(corners, 0, 2, 1) for corners in (BOX, 2 * BOX - 4, BOX + 99)]
    shapes = Shapes(outlines, shape_type=["rectangle", "ellipse", "polygon"])
    labels, notes = plan_labels(shapes, subject("ZYX"))()
    assert labels.any(axis=(1, 2)).tolist() == [False, False, True, False]
    assert np.sum(labels == 2) == pytest.approx(np.pi * 4 * 6, rel=0.1)
    assert "only in the plane" in notes[0]
    assert notes[-1].endswith("cover no pixel: 3.")


@pytest.mark.parametrize(
    ("layer", "complaint"),
    [
        (lambda: Labels(CELLS[:, :-1]), r"shape \(20, 29\), but .* \(20, 30\)"),
        (lambda: Labels(np.stack([CELLS] * 2)), "has the shape"),
        (lambda: Labels(0 * CELLS), "has no region"),
        (lambda: Labels(CELLS, translate=(99, 0)), "has no region"),
        (Shapes, "has no region"),
        (lambda: Shapes([BOX[:2]], shape_type="line"), "has no area"),
    ],
)
def test_regions_that_do_not_fit_are_refused(layer, complaint):
    with pytest.raises(ValueError, match=complaint):
        plan_labels(layer(), subject())()
