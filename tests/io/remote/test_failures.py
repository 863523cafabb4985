"""A server's failure is retried or is an error, and is never a blank chunk."""

import itertools

import numpy as np
import pytest
import zarr
import zarrs
from scenes import noisy

import napari_mind as mind
from napari_mind.io import supplement
from napari_mind.io.remote import fetching, replies

PIXELS = np.arange(1, 65, dtype="u2").reshape(8, 8)


@pytest.fixture
def image(bucket):
    return zarrs.image(bucket / "a.zarr", PIXELS, chunks=(4, 8))


def test_a_flaky_server_gives_the_result_from_disk(server, bucket, url, tmp_path):
    pixels = noisy((48, 64)).astype("f4")
    source = zarrs.image(bucket / "a.zarr", pixels, chunks=(8, 16), shards=(16, 32))
    faults = itertools.cycle([500, "cut", 429, "drop", 503, "empty"])
    count = itertools.count()
    server.fault = lambda request: None if next(count) % 10 else next(faults)
    mind.denoise_file(url("a.zarr"), tmp_path / "far.tif", sigma=1)
    assert next(count) > 51
    near = mind.denoise(mind.read(source), sigma=1)
    np.testing.assert_array_equal(mind.read(tmp_path / "far.tif"), near)


@pytest.mark.parametrize(
    ("fault", "said", "retried"),
    [
        (500, "8 requests for .*c/1/0 failed.* 500 Internal", True),
        ("drop", "the connection failed", True),
        ("cut", "the connection failed", True),
        ("empty", "cut short", True),
        (401, "401.*have expired", False),
        (403, "403.*have expired", False),
        ("page", "a web page", False),
    ],
)
def test_a_lasting_failure_is_an_error(server, image, url, fault, said, retried):
    stack = mind.read(url("a.zarr"))
    server.requests.clear()
    server.fault = lambda request: fault if request.name.endswith("1/0") else None
    with pytest.raises(OSError, match=said):
        np.asarray(stack)
    assert (len(server.requests) > len(fetching.PAUSES)) == retried
    server.fault = lambda request: None
    np.testing.assert_array_equal(stack, PIXELS)


def test_a_stalled_request_is_made_again(server, image, monkeypatch):
    stack, faults = mind.read(server.url("http", "a.zarr")), iter(["stall"])
    monkeypatch.setattr(replies, "TIMEOUT", 0.2)
    server.fault = lambda request: next(faults, None)
    np.testing.assert_array_equal(stack, PIXELS)


@pytest.mark.parametrize(
    ("scheme", "fault", "said"),
    [
        ("http", 404, "no longer on the server"),
        ("http", "redirect", "404 Not Found"),
        ("s3", "no bucket", "NoSuchBucket"),
    ],
)
def test_not_every_404_is_a_blank_chunk(server, image, scheme, fault, said):
    stack = mind.read(server.url(scheme, "a.zarr"))
    server.fault = lambda request: None if "login" in request.name else fault
    with pytest.raises(OSError, match=said):
        np.asarray(stack)


def test_an_absent_chunk_is_blank_unless_our_output_says_otherwise(image, url):
    def say(blank):
        kept = {"version": 1, "added axes": "", "names": [], "bare time": []}
        zarr.open_group(image).attrs[supplement.KEY] = kept | {"blank chunks": blank}

    say(0)
    opened_before = mind.read(url("a.zarr"))
    (image / "0/c/1/0").unlink()
    with pytest.raises(OSError, match="incomplete"):
        np.asarray(opened_before)
    with pytest.raises(OSError, match="incomplete"):
        mind.read(url("a.zarr"))
    say(1)
    np.testing.assert_array_equal(mind.read(url("a.zarr")), PIXELS * (PIXELS <= 32))
    del zarr.open_group(image).attrs[supplement.KEY]
    with pytest.warns(UserWarning, match="at least 1 of its chunks have no file"):
        mind.read(url("a.zarr"))


def test_s3_is_given_credentials_only_if_it_wants_them(server, image, monkeypatch):
    def wants(key):
        return lambda r: None if key in (r.headers["Authorization"] or "") else 403

    (server.folder / "private").symlink_to(image.parent)
    (server.folder / "public").symlink_to(image.parent)
    server.fault = lambda request: 400 if request.headers["Authorization"] else None
    np.testing.assert_array_equal(mind.read("s3://public/a.zarr"), PIXELS)
    server.fault = wants("dummy-key")
    np.testing.assert_array_equal(mind.read("s3://private/a.zarr"), PIXELS)
    server.fault = wants("other-key")
    np.testing.assert_array_equal(
        mind.read("s3://other-key:a/b@private/a.zarr"), PIXELS
    )
