"""The record of a run."""

import numpy as np
import pytest
import tifffile
from outputs import OUTPUTS, pixels

import napari_mind as mind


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
