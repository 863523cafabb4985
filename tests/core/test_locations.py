"""Paths and URLs as inputs."""

import pickle
from pathlib import Path

import pytest

from napari_mind.core.locations import as_location
from napari_mind.io.reading import stem


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://me:secret@host/a.ome.zarr/?s=secret", "https://host/a.ome.zarr"),
        ("HTTP://me:secret@x@host:80/a.ome.zarr#secret", "http://host:80/a.ome.zarr"),
        ("http://host:80/v@2/a.ome.zarr?by=a@secret", "http://host:80/v@2/a.ome.zarr"),
        ("https://me:sec?ret@host/a.ome.zarr", "https://host/a.ome.zarr"),
        ("s3://key:secret/secret@bucket/a.ome.zarr", "s3://bucket/a.ome.zarr"),
        (Path("https://me:secret@host/a.ome.zarr"), "https://host/a.ome.zarr"),
    ],
)
def test_a_url_shows_no_secret_and_keeps_them(given, shown):
    url = as_location(given)
    assert (str(url), stem(given), url.suffix) == (shown, "a", ".zarr")
    assert "sec" not in repr(url)
    assert {url} == {as_location(shown)}
    sent = pickle.loads(pickle.dumps(url / "0"))
    assert (sent.login, sent.query) == (url.login, url.query)


@pytest.mark.parametrize("name", ["a.tif", "C://data/a.tif", "s3/a?.tif", "/http://a"])
def test_any_other_name_is_a_path(name):
    assert as_location(name) == Path(name)
