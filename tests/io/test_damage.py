"""A truncated file gives a one-line error or the whole data, never a part of it."""

import logging

import numpy as np
import pytest
import tifffile
import zarr
from inputs import PIXELS

import napari_mind as mind
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.jobs.saving import save

SMALL = PIXELS[..., :10, :12]


@pytest.fixture(autouse=True)
def _without_logs():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def outcomes(path, part, cuts):
    """Cut `part` of `path` at each length, and count the refusals."""
    wanted, whole, refused = mind.read(path).data.compute(), part.read_bytes(), 0
    for cut in cuts:
        part.write_bytes(whole[:cut])
        message = None
        try:
            found = mind.read(path).data.compute(scheduler="synchronous")
        except OSError as error:
            message = str(error)
        if message is None:
            np.testing.assert_array_equal(found, wanted, f"cut at {cut}", strict=True)
        else:
            assert message.startswith("Cannot read")
            assert "\n" not in message
            refused += 1
    part.write_bytes(whole)
    return refused


def cuts_of(path, rng, count):
    size = path.stat().st_size
    return [
        0,
        1,
        size - 1,
        *rng.integers(0, size, count),
        *(size - rng.integers(1, min(size, 900), count // 3)),
    ]


@pytest.mark.parametrize(
    "how",
    [
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {"ome": True, "bigtiff": True, "compression": "lzw"},
        {},
        {"metadata": None},
        {"metadata": None, "compression": "zlib", "rowsperstrip": 4},
        {"tile": (16, 16), "compression": "zstd"},
        {"imagej": True, "compression": "zlib", "byteorder": ">"},
    ],
    ids=str,
)
def test_tiff(tmp_path, how, rng):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, SMALL, photometric="minisblack", **how)
    assert outcomes(path, path, cuts_of(path, rng, 90)) > 80


def test_appended_pages(tmp_path, rng):
    path = tmp_path / "a.tif"
    for frame in SMALL[0, :, 0]:
        tifffile.imwrite(path, frame, append=True)
    assert outcomes(path, path, cuts_of(path, rng, 200)) > 200


@pytest.mark.parametrize("name", ["imagej_hyperstack_bigendian.tif", "rgb8.tif"])
def test_real_tiff(data, tmp_path, name, rng):
    path = tmp_path / name
    path.write_bytes((data / "formats" / name).read_bytes())
    assert outcomes(path, path, cuts_of(path, rng, 60)) > 50


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_our_own_outputs(tmp_path, name, rng):
    path = tmp_path / name
    save(Stack(SMALL[0, :2], "ZCYX"), Target(path, [], False))
    for part in [p for p in sorted(path.rglob("*")) if p.is_file()] or [path]:
        assert (
            outcomes(path, part, cuts_of(part, rng, 30 if path.is_dir() else 200)) > 30
        )


@pytest.mark.parametrize(
    "how",
    [{"zarr_format": 2}, {}, {"compressors": None}, {"shards": (2, 10, 12)}],
    ids=str,
)
def test_plain_zarr(tmp_path, how, rng):
    path = tmp_path / "a.zarr"
    zarr.create_array(path, data=SMALL[0, :2, 0], chunks=(1, 10, 12), **how)
    for part in sorted(path.rglob("*")):
        if part.is_file() and part.name != ".zattrs":
            assert outcomes(path, part, cuts_of(part, rng, 15)) > 15


def test_a_lost_chunk_is_an_error_in_ours_and_a_warning_in_others(tmp_path):
    save(Stack(SMALL[0, :, 0], "ZYX"), Target(tmp_path / "a.zarr", [], False))
    (tmp_path / "a.zarr/0/c/0/0/0").unlink()
    with pytest.raises(OSError, match="1 of its chunks are missing"):
        mind.read(tmp_path / "a.zarr")
    with pytest.warns(UserWarning, match="1 of its chunks have no file"):
        mind.read(tmp_path / "a.zarr/0")
