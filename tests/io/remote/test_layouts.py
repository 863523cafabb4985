"""Whatever opens from a folder opens from a URL."""

import pickle
import sys
import threading

import npe2
import numpy as np
import pytest
import zarr
import zarrs

import napari_mind as mind
from napari_mind.core.chunks import reads_files
from napari_mind.core.locations import as_location
from napari_mind.io.readers.ngff import plate_of
from napari_mind.plugin.hooks import get_reader

PIXELS = np.arange(1, 1 + 2 * 12 * 10, dtype=">u2").reshape(2, 12, 10)
SHARDED = {"chunks": (1, 4, 5), "shards": (1, 12, 10)}


@pytest.mark.parametrize(
    ("version", "layout"), [("0.4", {"chunks": (1, 8, 8)}), ("0.5", SHARDED)]
)
def test_an_image_is_lazy_calibrated_and_picklable(bucket, url, version, layout):
    zarrs.image(bucket / "a b+.zarr", PIXELS, version, **layout)
    stack = mind.read(url("a b+.zarr/"))
    assert (stack.name, stack.axes, stack.sizes["X"]) == ("a b+", "ZYX", 0.5)
    assert reads_files(stack.data)
    sent = pickle.loads(pickle.dumps(stack.data))
    np.testing.assert_array_equal(sent[:, 3:11:2, 1:], PIXELS[:, 3:11:2, 1:])


def test_a_server_may_ignore_ranges(server, bucket):
    zarrs.image(bucket / "a.zarr", PIXELS, **SHARDED)
    server.fault = lambda request: "no range"
    stack = mind.read(server.url("http", "a.zarr"))
    server.requests.clear()
    np.testing.assert_array_equal(stack, PIXELS)
    assert len(server.requests) == 2


def test_the_chunks_of_a_shard_are_fetched_at_once(server, bucket):
    zarrs.image(bucket / "a.zarr", PIXELS[0], chunks=(4, 5), shards=(12, 10))
    stack, everyone = mind.read(server.url("http", "a.zarr")), threading.Barrier(6)

    def wait_for_the_others(request):
        if not request.headers["Range"].startswith("bytes=-"):
            everyone.wait(10)

    server.fault = wait_for_the_others
    np.testing.assert_array_equal(stack.data.compute(scheduler="sync"), PIXELS[0])


def test_a_plate_has_the_series_that_it_has_on_disk(server, bucket):
    names = ["B/10/0", "B/2/1", "B/2/0"]
    fields = {name: PIXELS[0] + n for n, name in enumerate(names)}
    zarrs.plate(bucket / "p.zarr", fields, "0.4")
    address = server.url("http", "p.zarr")
    assert plate_of(as_location(address)) == plate_of(bucket / "p.zarr")
    server.requests.clear()
    stack = mind.read(address, 2)
    assert stack.series_count == 3
    np.testing.assert_array_equal(stack, fields["B/10/0"])
    assert not [name for name, _ in server.requests if "B/2/1" in name]
    assert mind.read(f"{address}/B/2").series_count == 2


@pytest.mark.parametrize("listed", [True, False])
def test_the_bioformats2raw_layout(server, bucket, listed):
    zarrs.described(bucket / "a.zarr", "0.4", **{"bioformats2raw.layout": 3})
    if listed:
        zarrs.described(bucket / "a.zarr/OME", "0.4", series=["0", "1"])
    for number in range(2):
        zarrs.image(bucket / f"a.zarr/{number}", PIXELS[number], "0.4")
    # So answers a bucket that may not be listed.
    server.fault = lambda r: None if (server.folder / r.name).exists() else 403
    stack = mind.read(server.url("http", "a.zarr"), 1)
    assert stack.series_count == 2
    np.testing.assert_array_equal(stack, PIXELS[1])


def test_a_plain_array_has_its_coordinates(server, bucket):
    group = zarr.open_group(bucket / "a.zarr")
    group.create_array("image", data=PIXELS[0], dimension_names=["y", "x"])
    group.create_array("x", data=np.arange(10) * 2.0, attributes={"units": "um"})
    stack = mind.read(server.url("http", "a.zarr/image"))
    assert stack.sizes == {"X": 2}
    np.testing.assert_array_equal(stack, PIXELS[0])
    with pytest.raises(OSError, match="Give the URL of an image or an array in it"):
        mind.read(server.url("http", "a.zarr"))


def test_what_cannot_be_read_is_named(server, url, monkeypatch):
    with pytest.raises(OSError, match="there is no Zarr group or array"):
        mind.read(url("a.tif"))
    with pytest.raises(OSError, match="only http://, https:// and s3://"):
        mind.read(f"ftp://{server.host}/a.zarr")
    for name in ("http", "s3"):
        monkeypatch.delitem(sys.modules, f"napari_mind.io.remote.{name}", raising=False)
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(OSError, match=r"pip install 'napari-mind\[remote\]'\.$"):
        mind.read(url("a.zarr"))


def test_napari_opens_a_signed_url(server, bucket):
    pytest.importorskip("napari")
    zarrs.image(bucket / "a.zarr", PIXELS)
    address = server.url("http", "a.zarr?signature=secret")
    plugins = npe2.PluginManager()
    plugins.register(npe2.PluginManifest.from_distribution("napari-mind"))
    assert list(plugins.iter_compatible_readers(address))
    ((data, keywords, _),) = get_reader(address)(address)
    np.testing.assert_array_equal(data, PIXELS)
    assert "secret" not in repr(keywords) + repr(data)
    assert get_reader(server.url("http", "a.tif")) is None
