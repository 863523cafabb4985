"""A user's own dictionary or regularizer."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import cube_matrix, optimum
from scenes import noisy
from scipy import fft, signal

import napari_mind as mind


class Sparsity(mind.Regularizer):
    def value(self, image):
        return np.abs(image).sum()

    def prox(self, image, step):
        return np.sign(image) * np.maximum(np.abs(image) - step, 0)


class CosineAtoms(mind.Atoms):
    scale = 1

    def analyse(self, image):
        yield self.scale * fft.dctn(image, norm="ortho")

    def synthesise(self, bands):
        return self.scale * fft.idctn(next(iter(bands)), norm="ortho")


class Cosines(mind.Dictionary):
    def bind(self, shape, origin=None):
        return CosineAtoms(shape, [shape])


@pytest.mark.parametrize("solver", ["chambolle-pock", "admm"])
def test_an_own_regularizer_reaches_its_optimum(solver):
    image = noisy((13, 15))
    best, _ = optimum(
        image,
        cube_matrix("cubes", image.shape),
        3,
        lambda u: cp.norm1(u - image.mean()),
    )
    solution = mind.solve(
        image,
        sigma=1,
        threshold=3,
        regularizer=Sparsity(),
        solver=solver,
        tolerance=1e-4,
    )
    assert solution.objective == pytest.approx(best, rel=0.005)
    assert solution.lower_bound <= best


@pytest.mark.parametrize("solver", ["ssn", "hybrid"])
def test_newton_refuses_a_prox_and_names_the_alternative(solver):
    with pytest.raises(ValueError, match="chambolle-pock"):
        mind.solve(noisy((9, 9)), regularizer=Sparsity(), solver=solver)


def test_an_own_dictionary_is_calibrated_and_obeyed():
    image = noisy((20, 20))
    solution = mind.solve(image, sigma=1, dictionary=Cosines())
    # The median of the largest of 400 independent normal magnitudes.
    assert solution.threshold == pytest.approx(3.133, rel=0.005)
    largest = np.abs(fft.dctn(solution.image - image, norm="ortho")).max()
    assert largest == pytest.approx(solution.threshold, rel=0.011)


def test_atoms_without_unit_norm_are_refused(monkeypatch):
    monkeypatch.setattr(CosineAtoms, "scale", 2)
    with pytest.raises(ValueError, match="norm 2"):
        mind.denoise(noisy((20, 20)), dictionary=Cosines())


def test_filters_are_normalised_correlations(rng):
    pattern, image = rng.standard_normal((5, 3)), rng.standard_normal((11, 14))
    (found,) = mind.Filters([pattern]).bind(image.shape).analyse(image)
    norms = np.sqrt(signal.correlate(np.ones(image.shape), pattern**2, "same"))
    np.testing.assert_allclose(found, signal.correlate(image, pattern, "same") / norms)


def test_a_sobolev_prox_of_fractional_order_solves_its_equation(rng):
    laplacian = np.diag([1.0, *[2] * 7, 1]) - np.eye(9, k=1) - np.eye(9, k=-1)
    values, vectors = np.linalg.eigh(laplacian)
    hessian = vectors * np.abs(values) ** 1.5 @ vectors.T
    line = rng.standard_normal(9)
    wanted = np.linalg.solve(np.eye(9) + 0.7 * hessian, line)
    np.testing.assert_allclose(mind.Sobolev(1.5).prox(line, 0.7), wanted)
