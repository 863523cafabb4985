"""OME-Zarr's versions, and plain Zarr."""

import numpy as np
import pytest
import zarr
from inputs import MICRONS, PIXELS, assert_reads

import napari_mind as mind

VOLUME = PIXELS[0, :, 0]
AXES = [{"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"]
PLACED = [
    {"type": "scale", "scale": [0.5, 0.2, 0.25]},
    {"type": "translation", "translation": [1, 250, -70]},
]


def write(path, version, transforms, **about):
    group = zarr.open_group(path, mode="w")
    group.create_array("s0", data=VOLUME)
    about["datasets"] = [{"path": "s0", "coordinateTransformations": transforms}]
    group.update_attributes({"ome": {"version": version, "multiscales": [about]}})
    return path


def test_version_0_6(tmp_path):
    both = {
        "type": "sequence",
        "transformations": PLACED,
        "input": "s0",
        "output": "lab",
    }
    systems = [{"name": "other", "axes": AXES[::-1]}, {"name": "lab", "axes": AXES}]
    path = write(tmp_path / "a.zarr", "0.6", [both], coordinateSystems=systems)
    assert assert_reads(path, VOLUME, "ZYX", MICRONS).origin == {
        "Z": 1,
        "Y": 250,
        "X": -70,
    }


def test_an_unknown_version_is_refused(tmp_path):
    with pytest.raises(OSError, match=r"OME-Zarr 1\.0.*Upgrade"):
        mind.read(write(tmp_path / "a.zarr", "1.0", PLACED, axes=AXES))


def test_an_unknown_axis_is_named(tmp_path):
    path = write(
        tmp_path / "a.zarr", "0.5", PLACED, axes=[{"name": "angle"}, *AXES[1:]]
    )
    with pytest.warns(UserWarning, match="axis 'angle'"):
        assert mind.read(path).axes_guessed


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_the_origin_reaches_the_output(tmp_path, name):
    mind.denoise_file(
        write(tmp_path / "a.zarr", "0.5", PLACED, axes=AXES), tmp_path / name
    )
    assert mind.read(tmp_path / name).origin == {"Z": 1, "Y": 250, "X": -70}


@pytest.mark.parametrize("version", [2, 3])
def test_xarrays_image_is_read_and_not_its_coordinates(tmp_path, version):
    xarray = pytest.importorskip("xarray")
    along = {
        a: (a, 0.1 * np.arange(n), {"units": "um"}) for a, n in (("y", 40), ("x", 48))
    }
    dataset = xarray.Dataset({"image": (("y", "x"), VOLUME[0])}, along)
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=False)
    stack = assert_reads(tmp_path / "a.zarr", VOLUME[0], "YX", {"Y": 0.1, "X": 0.1})
    assert stack.series_count == 1
