import numpy as np
import pytest
import pywt
from curvelets.numpy import UDCT
from oracle import coefficients, roughness
from scenes import noisy, scene

import napari_mind as mind
from napari_mind.multiscale.dictionaries import DICTIONARIES

TRANSFORMS = ["wavelets", "curvelets", "shearlets"]


def test_the_papers_numbers_of_atoms():
    assert len(DICTIONARIES["small-cubes"].bind((256, 256))) == 1_751_915
    shearlets = DICTIONARIES["shearlets"].bind((256, 256))
    assert (len(shearlets), len(shearlets.band_shapes)) == (3_211_264, 49)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_no_atom_touches_opposite_borders(name):
    atoms = DICTIONARIES[name].bind((40, 500))
    left, right = np.zeros((2, 40, 500))
    left[:, 0] = right[:, -1] = np.random.default_rng(0).standard_normal(40)
    for a, b in zip(atoms.analyse(left), atoms.analyse(right), strict=True):
        assert np.minimum(np.abs(a), np.abs(b)).max() < 1e-9


@pytest.mark.parametrize("family", ["haar", "db3", "sym6"])
def test_inner_wavelets_are_those_of_pywavelets(family, rng):
    image = rng.standard_normal((64, 64))
    diagonal = list(mind.Wavelets(family).bind(image.shape).analyse(image))[2]
    wanted = pywt.dwt2(image, family, "zero")[1][2]
    np.testing.assert_allclose(diagonal[6:-6, 6:-6], wanted[6:-6, 6:-6], atol=1e-9)


@pytest.mark.parametrize("family", ["db20", "db38", "dmey"])
def test_long_wavelets_that_only_graze_the_image_are_not_refused(family):
    image = noisy((64, 64))
    mind.Wavelets(family).verify(image.shape)
    assert np.isfinite(
        coefficients(mind.Wavelets(family).bind(image.shape), image)
    ).all()


def test_inner_curvelets_are_those_of_the_package(rng):
    image = rng.standard_normal((128, 128))
    theirs = UDCT(image.shape, num_scales=4).forward(image)[3][0][5]
    ours = list(DICTIONARIES["curvelets"].bind(image.shape).analyse(image))
    inside = tuple(slice(n // 4, -n // 4) for n in theirs.shape)
    likeness = [
        abs(np.corrcoef(band[inside].ravel(), theirs.real[inside].ravel())[0, 1])
        for band in ours
        if band.shape == theirs.shape
    ]
    assert max(likeness) > 0.98


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_volume_comes_out_no_rougher_than_the_truth(name):
    shape = (8, 11, 13)
    image, truth = noisy(shape), scene(shape)
    needed = np.abs(coefficients(DICTIONARIES[name].bind(shape), image - truth)).max()
    solution = mind.solve(image, sigma=1, threshold=needed, dictionary=name)
    assert solution.objective < roughness("tv", truth.ravel(), shape).value


def test_impossible_choices_name_the_alternative():
    with pytest.raises(ValueError, match=r"2 or 3 joint axes.*'wavelets'"):
        mind.denoise(noisy((50,)), dictionary="shearlets")
    with pytest.raises(ValueError, match="not an orthogonal"):
        mind.Wavelets("bior2.2")
