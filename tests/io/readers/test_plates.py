"""OME-Zarr plates in a folder."""

import shutil

import numpy as np
import pytest
import zarrs

import napari_mind as mind
from napari_mind.io.readers.ngff import plate_of, series
from napari_mind.jobs import identity

ORDER = ["B/2/2", "B/2/10", "B/10/0", "AA/1/0"]


@pytest.fixture
def plate(tmp_path):
    fields = {name: np.full((4, 4), n + 1, "u1") for n, name in enumerate(ORDER)}
    return zarrs.plate(tmp_path / "p.zarr", dict(reversed(fields.items())))


def test_fields_are_in_order_and_are_opened_only_when_asked_for(plate):
    found = plate_of(plate)
    assert (found.fields, list(found.wells)) == (ORDER, ["B/2", "B/10", "AA/1"])
    assert [np.asarray(one())[0, 0] for one in series(plate)] == [1, 2, 3, 4]
    (plate / ORDER[-1] / "zarr.json").write_text("damaged")
    assert mind.read(plate, 1).series_count == 4
    assert plate_of(plate / ORDER[0]) is None


def test_the_fields_on_disk_count_whatever_the_metadata_says(plate):
    shutil.rmtree(plate / "B/10")
    shutil.copytree(plate / "AA/1", plate / "AA/2")
    shutil.copytree(plate / "B/2/2", plate / "B/2/3")
    assert plate_of(plate).fields == ["B/2/2", "B/2/3", "B/2/10", "AA/1/0", "AA/2/0"]
    with pytest.warns(UserWarning, match="missing, such as B/10"):
        mind.read(plate)


def test_a_field_is_identified_by_itself_and_as_earlier_releases_did(plate):
    stack = mind.read(plate)
    about = identity.provenance(stack, 0, stack.data.dtype)
    (plate / ORDER[1] / "note").touch()
    assert identity.provenance(stack, 0, stack.data.dtype) == about
    whole = identity._fingerprint(stack.files, identity._LITTER)
    earlier = about | {"input": about["input"] | {"state": whole}}
    assert identity.as_stored(about, earlier, stack) == earlier
    (plate / ORDER[0] / "note").touch()
    assert identity.provenance(stack, 0, stack.data.dtype) != about
