"""Ordinary input of every kind, and clear refusals of the rest."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scenes import noisy, rms, scene

import napari_mind as mind
from napari_mind.multiscale.dictionaries import DICTIONARIES
from napari_mind.multiscale.solvers import SOLVERS

IMAGE = noisy((48, 56))
both_modes = pytest.mark.parametrize("refine", [True, False])
few_pixels = pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")


@pytest.mark.parametrize("tile", [None, (8, 32, 32)])
@pytest.mark.parametrize(
    "levels", [[0.3] + [1] * 10 + [0.3], [0.97] + [1] * 11, [1] * 6 + [2] * 6]
)
def test_each_slice_keeps_its_mean(levels, tile, rng):
    stack = rng.normal(np.multiply.outer(levels, 40 + scene((32, 32))))
    result = mind.denoise(stack, tile=tile)
    np.testing.assert_allclose(
        result.mean(axis=(1, 2)), stack.mean(axis=(1, 2)), atol=0.05
    )


@pytest.mark.parametrize(
    ("axes", "shape", "permuted"),
    [
        ("TZYX", (2, 6, 24, 28), "XTYZ"),
        ("ZCYX", (6, 2, 24, 28), "CYXZ"),
        ("YXS", (32, 36, 3), "SXY"),
    ],
)
def test_the_order_of_axes_does_not_matter(axes, shape, permuted):
    image, order = noisy(shape), [axes.index(letter) for letter in permuted]
    spacing = np.array([2.0 if letter == "Z" else 1.0 for letter in axes])
    wanted = mind.denoise(image, axes=axes, spacing=spacing, tile=20).transpose(order)
    found = mind.denoise(
        image.transpose(order), axes=permuted, spacing=spacing[order], tile=20
    )
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_frames_and_channels_are_denoised_apart():
    channels = np.array([IMAGE, 50 * noisy(IMAGE.shape, 1)])
    result = mind.denoise(channels, axes="CYX")
    np.testing.assert_array_equal(
        result, [mind.denoise(channel) for channel in channels]
    )
    frames = mind.denoise(channels, axes="TYX", sigma=1)
    np.testing.assert_array_equal(frames[0], mind.denoise(IMAGE, sigma=1))


@both_modes
@pytest.mark.parametrize("photons", [False, True])
@pytest.mark.parametrize(
    ("scale", "shift"),
    [(1e-3, 0), (1e4, 0), (1, 32768), (1, -500), (1e-20, 0), (1e20, 0)],
)
def test_scaling_and_shifting_carry_through(scale, shift, photons, refine, rng):
    image = rng.poisson(5 + 5 * scene((64, 64), 2).clip(0)) / 3 if photons else IMAGE
    result = mind.denoise(image * scale + shift, refine=refine).astype(float)
    assert rms((result - shift) / scale - mind.denoise(image, refine=refine)) < 0.02


@both_modes
def test_a_negated_image_gives_the_negated_picture(refine):
    assert (
        rms(mind.denoise(-IMAGE, refine=refine) + mind.denoise(IMAGE, refine=refine))
        < 0.03
    )


def read_only(image, folder):
    image.flags.writeable = False
    return image


def mapped(image, folder):
    np.save(folder / "a.npy", image)
    return np.load(folder / "a.npy", mmap_mode="r")


FORMS = {
    "big-endian": lambda image, folder: image.astype(">f8"),
    "read-only": read_only,
    "Fortran": lambda image, folder: np.asfortranarray(image),
    "float16": lambda image, folder: image.astype(np.float16),
    "strided": lambda image, folder: np.repeat(image, 2, 1)[:, ::2],
    "mapped": mapped,
    "zarr": lambda image, folder: zarr.create_array(
        folder / "a.zarr", data=image, chunks=(20, 20)
    ),
    "xarray": lambda image, folder: xarray.DataArray(image),
    "lazy xarray": lambda image, folder: xarray.DataArray(da.from_array(image, 20)),
    "list": lambda image, folder: image.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_array_works_and_is_left_alone(form, tmp_path):
    image = IMAGE.astype(np.float16).astype(float)
    given_ = FORMS[form](image.copy(), tmp_path)
    np.testing.assert_array_equal(mind.denoise(given_), mind.denoise(image))
    assert rms(mind.solve(given_).image - mind.solve(image).image) < 0.02
    np.testing.assert_array_equal(np.asarray(given_), image)


@both_modes
@pytest.mark.parametrize("tile", [None, 24])
def test_nan_and_infinity_stay_and_harm_no_neighbour(refine, tile):
    image, bad = IMAGE.copy(), ([3, 24, 23, 40], [0, 24, 30, 55])
    image[bad] = [np.nan, np.inf, -np.inf, np.nan]
    result = mind.denoise(image, refine=refine, tile=tile)
    np.testing.assert_array_equal(result[bad], image[bad])
    difference = (result - mind.denoise(IMAGE, refine=refine, tile=tile))[
        np.isfinite(image)
    ]
    assert np.abs(difference).max() < 0.6
    assert rms(difference) < 0.05


@both_modes
@pytest.mark.parametrize("sigma", [None, 5])
def test_areas_without_noise_are_returned_as_they_are(refine, sigma):
    image = np.pad(100 + 5 * IMAGE, 9)
    image[20:30, 20:32] = 255
    flat = (image == 0) | (image == 255)
    stack = np.array(
        [image, np.zeros_like(image), np.full_like(image, 7.5), image * np.nan]
    )
    result = mind.denoise(stack, axes="CYX", sigma=sigma, refine=refine, tile=40)
    np.testing.assert_array_equal(result[1:], stack[1:])
    np.testing.assert_array_equal(result[0][flat], image[flat])
    unpadded = 5 * rms(mind.denoise(IMAGE, refine=refine) - scene(IMAGE.shape))
    error = (result[0] - np.pad(100 + 5 * scene(IMAGE.shape), 9))[~flat]
    assert rms(error) < 1.15 * unpadded


@few_pixels
@pytest.mark.parametrize(
    "clean", [np.add.outer(np.arange(60.0), np.arange(70.0)) / 7, scene((60, 70))]
)
def test_an_image_without_noise_is_kept(clean):
    np.testing.assert_allclose(mind.denoise(clean), clean, atol=0.02)


@st.composite
def stacks(draw):
    axes = "".join(
        draw(
            st.permutations(
                draw(
                    st.sampled_from(
                        ["X", "YX", "ZX", "ZYX", "TYX", "CYX", "YXS", "TZYX", "TCZYX"]
                    )
                )
            )
        )
    )
    longest = {"T": 3, "C": 2, "S": 3, "Z": 6, "Y": 23, "X": 37}
    shape = tuple(draw(st.integers(1, longest[letter])) for letter in axes)
    dtype = draw(
        st.sampled_from(["u1", "i1", "u2", ">i2", "u4", "i8", "f2", "f4", "f8"])
    )
    chunks = tuple(draw(st.integers(max(n // 3, 1), n)) for n in shape)
    return np.clip(40 + 5 * noisy(shape), 0, 127).astype(dtype), axes, chunks


@few_pixels
@given(stacks(), st.booleans(), st.booleans(), st.sampled_from([None, 13, 20]))
def test_any_shape_type_order_and_chunking(stack, refine, across_time, tile):
    image, axes, chunks = stack
    joint = "".join(a for a in axes if a in "TZYX") if across_time else None
    settings = {
        "axes": axes,
        "joint_axes": joint,
        "refine": refine,
        "tile": tile,
        "threshold": 4,
    }
    result = mind.denoise(image, **settings)
    assert (result.shape, result.dtype) == (image.shape, np.float32)
    assert image.min() - 10.0 <= result.min() <= result.max() <= image.max() + 10.0
    np.testing.assert_array_equal(
        mind.denoise(da.from_array(image, chunks), **settings), result
    )


@few_pixels
@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (3, 1), (2, 2, 2)])
def test_the_smallest_images(shape):
    image = noisy(shape)
    for result in (
        mind.denoise(image, threshold=2),
        mind.solve(image, sigma=1, threshold=2).image,
    ):
        assert result.shape == shape
        assert image.min() - 0.1 <= result.mean() <= image.max() + 0.1


@pytest.mark.parametrize(
    "choice",
    [{"solver": name} for name in list(SOLVERS)[1:]]
    + [{"regularizer": name} for name in ("h1", "h2", "huber-tv")]
    + [{"strength": 2, "refine": False}],
    ids=str,
)
def test_a_setting_without_effect_says_so(choice):
    with pytest.warns(UserWarning, match=f"{next(iter(choice))} has no effect"):
        result = mind.denoise(IMAGE, threshold=4.2, **choice)
    plain = mind.denoise(IMAGE, threshold=4.2, refine=choice.get("refine", True))
    np.testing.assert_array_equal(result, plain)


@pytest.mark.parametrize("dictionary", DICTIONARIES)
def test_every_dictionary_gives_a_good_picture(dictionary):
    result = mind.denoise(IMAGE, threshold=4.2, dictionary=dictionary)
    assert rms(result - scene(IMAGE.shape)) < 0.45


@pytest.mark.parametrize("function", [mind.denoise, mind.solve, mind.estimate_noise])
@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (IMAGE + 1j, "complex"),
        (IMAGE > 0, "boolean"),
        (IMAGE[:0], "empty"),
        ([["a", "b"]], "text"),
        (3.0, "single number"),
        (np.zeros((1,) * 7), "axes"),
    ],
)
def test_bad_data_is_refused_with_the_cause(function, image, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        function(image)


@pytest.mark.parametrize("path", ["a.tif", Path("a.tif")])
@pytest.mark.parametrize(
    ("call", "name"),
    [
        (mind.denoise, "image"),
        (mind.solve, "image"),
        (mind.estimate_noise, "image"),
        (mind.evidence, "image"),
        (mind.find_spots, "image"),
        (mind.find_steps, "image"),
        (lambda path: mind.check(path, IMAGE), "image"),
        (lambda path: mind.check(IMAGE, path), "image"),
        (lambda path: mind.repair(IMAGE, path), "image"),
        (lambda path: mind.measure(path, IMAGE > 0), "image"),
        (lambda path: mind.measure(IMAGE, path), "labels"),
        (lambda path: mind.measure(IMAGE, IMAGE > 0, path), "background"),
        (lambda path: mind.find_spots(IMAGE, labels=path), "labels"),
    ],
)
def test_a_path_in_place_of_an_array_points_to_read(call, name, path):
    with pytest.raises(TypeError, match=rf"path was given as the {name}.*mind\.read"):
        call(path)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"alpha": 1}, "between 0 and 1"),
        ({"alpha": None}, "must be a number"),
        ({"strength": 2.5}, "from 0 to 2"),
        ({"strength": np.nan}, "from 0 to 2"),
        ({"sigma": -1}, "positive"),
        ({"sigma": np.nan}, "finite"),
        ({"sigma": 1, "noise": "poisson-gaussian"}, "not both"),
        ({"noise": "pink"}, "'gaussian'"),
        ({"noise": [mind.NoiseModel(sigma=1)] * 2}, "1 channels"),
        ({"noise": mind.NoiseModel(sigma=np.ones(5))}, "broadcast"),
        ({"dictionary": "cube"}, "'cubes'"),
        ({"regularizer": 3}, "Regularizer"),
        ({"axes": "ZYX"}, "names 3 axes"),
        ({"axes": "YY"}, "at most once"),
        ({"axes": "TC"}, "none of Z, Y and X"),
        ({"joint_axes": "TYX"}, "the axes are YX"),
        ({"spacing": (1, 2, 3)}, "3 values"),
        ({"spacing": (0, 1)}, "positive"),
        ({"tile": 2.5}, "whole number"),
        ({"max_iterations": 0}, "positive"),
        ({"refine": "no"}, "True or False"),
        ({"sgima": 1}, "no setting 'sgima'"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_with_the_cause(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mind.denoise(IMAGE, **keywords)


def test_four_unnamed_axes_are_asked_for():
    with pytest.raises(ValueError, match="axes='TZYX'"):
        mind.denoise(np.zeros((2, 2, 2, 2)))


def test_what_cannot_fit_in_memory_is_refused_at_once():
    huge = np.broadcast_to(np.float32(0), (20_000,) * 3)
    with pytest.raises(ValueError, match=r"in one piece.*call denoise"):
        mind.solve(huge)
    with pytest.raises(ValueError, match="lazy result"):
        mind.denoise(huge, sigma=1, threshold=7)


def test_signatures_spell_out_the_settings():
    assert inspect.signature(mind.denoise).parameters["alpha"].default == 0.5
    assert inspect.signature(mind.check).parameters["alpha"].default == 0.05
    assert "refine" not in inspect.signature(mind.solve).parameters


SCRIPT = """
import numpy as np, napari_mind as mind
print(mind.denoise(np.random.default_rng(0).normal(size=(64, 64)), tile=32).std() < 0.5)
"""


def test_a_script_without_a_guard_on_numbas_weakest_threading_layer(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {
        "NUMBA_THREADING_LAYER": "workqueue",
        "DASK_NUM_WORKERS": "2",
    }
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        env=environment,
        capture_output=True,
        check=True,
    )
    assert done.stdout.split() == [b"True"]


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda huge: mind.find_steps(huge.ravel()), "Pass a part"),
        (lambda huge: mind.denoise(IMAGE, psf=huge), "Crop it"),
        (mind.psf_from_beads, "Crop it"),
        (lambda huge: mind.check(huge, huge, sigma=1, threshold=7), "file to file"),
    ],
)
def test_a_lazy_array_is_not_read_if_it_cannot_fit(call, remedy):
    with pytest.raises(ValueError, match=f"TB of memory.*{remedy}"):
        call(da.zeros((10**6, 10**6), chunks=(10**4, 10**6)))
