"""The record of a run."""

import numpy as np
import pytest
import tifffile
from outputs import OUTPUTS, pixels

import napari_mind as mind
from napari_mind.io.record import join_records


@pytest.mark.parametrize("name", OUTPUTS)
def test_the_record_replays(plane, tmp_path, name):
    chosen = {
        "refine": False,
        "dictionary": mind.Wavelets("haar"),
        "regularizer": mind.Sobolev(1.5),
    }
    mind.denoise_file(
        plane, tmp_path / name, noise=mind.NoiseModel(sigma=1.1), threshold=4, **chosen
    )
    record = mind.read(tmp_path / name).record
    assert (record["version"], record["converged"], record["thresholds"]) == (
        1,
        True,
        [4],
    )
    again = mind.denoise(tifffile.imread(plane), **mind.load_settings(tmp_path / name))
    np.testing.assert_array_equal(again, pixels(tmp_path / name))


def test_a_later_record_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"format": "napari-mind record", "version": 99}')
    with pytest.raises(ValueError, match="Upgrade"):
        mind.load_settings(tmp_path / "a.json")


def test_joined_records_keep_each_channels_bounds(plane, tmp_path):
    records = []
    for threshold in (3, 4):
        output = tmp_path / f"{threshold}.ome.tif"
        report = mind.denoise_file(plane, output, sigma=1, threshold=threshold)
        records.append(mind.read(output).record)
        assert records[-1]["bounds"] == list(report.bounds)
    whole = join_records(records)
    assert [bounds["edge 1"] for bounds in whole["bounds"]] == [3, 4]
    shared, first, second = whole["guarantee"].split("For channel")
    assert "Sigma is 1." in shared
    assert "exceeds 3 sigma" in first
    assert "exceeds 4 sigma" in second
    del records[1]["bounds"]
    assert "bounds" not in join_records(records)
