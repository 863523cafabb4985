"""What every dictionary in the table must satisfy."""

import numpy as np
import pytest
from oracle import coefficients, cube_matrix, matrix_of

from napari_mind.multiscale.dictionaries import DICTIONARIES

SHAPES = [(37,), (19, 23), (2, 21), (7, 9, 11), (3, 5, 4, 7)]
CASES = [
    (name, shape)
    for name, dictionary in DICTIONARIES.items()
    for shape in SHAPES
    if len(shape) in dictionary.dimensions
]


@pytest.mark.parametrize(("name", "shape"), CASES)
def test_synthesis_is_the_adjoint_of_analysis(name, shape, rng):
    atoms = DICTIONARIES[name].bind(shape)
    image = rng.standard_normal(shape)
    bands = [rng.standard_normal(band) for band in atoms.band_shapes]
    forward = coefficients(atoms, image) @ np.concatenate([b.ravel() for b in bands])
    assert np.vdot(image, atoms.synthesise(bands)) == pytest.approx(forward, rel=1e-9)


@pytest.mark.parametrize(("name", "shape"), CASES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_selection_is_rows_of_the_whole(name, shape, dtype, rng):
    atoms = DICTIONARIES[name].bind(shape)
    index = np.sort(rng.choice(len(atoms), 30, replace=False))
    selection = atoms.select(index, np.dtype(dtype))
    image = rng.standard_normal(shape).astype(dtype)
    weights = rng.standard_normal(30).astype(dtype)
    wanted = coefficients(atoms, image)[index]
    np.testing.assert_allclose(selection.analyse(image), wanted, atol=2e-4)
    painted = selection.synthesise(weights)
    assert painted.dtype == dtype
    assert np.vdot(painted, image) == pytest.approx(weights @ wanted, abs=1e-3)


@pytest.mark.parametrize(("name", "shape"), CASES)
def test_atoms_have_unit_norm(name, shape, rng):
    atoms = DICTIONARIES[name].bind(shape)
    for number in [0, len(atoms) - 1, *rng.integers(len(atoms), size=20)]:
        assert np.linalg.norm(atoms.atom(number)) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["cubes", "dyadic-cubes", "small-cubes"])
@pytest.mark.parametrize("shape", [(37,), (9, 19), (3, 7, 9), (2, 3, 4, 5)])
def test_cubes_match_their_definition(name, shape):
    atoms = DICTIONARIES[name].bind(shape)
    np.testing.assert_allclose(matrix_of(atoms), cube_matrix(name, shape), atol=1e-12)
    assert DICTIONARIES[name].count(shape) == len(atoms)


def test_dyadic_cubes_of_a_tile_keep_the_images_lattice():
    atoms = DICTIONARIES["dyadic-cubes"].bind((12,), origin=(6,))
    first_of_four = atoms.atom(atoms.offsets[2])
    assert np.flatnonzero(first_of_four).tolist() == [2, 3, 4, 5]
