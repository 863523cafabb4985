import numpy as np
import pytest

import napari_mind as mind
from napari_mind.core.notices import worded
from napari_mind.gui.wording import WIDGETS
from napari_mind.io import record


@pytest.mark.parametrize("old", [False, True], ids=["today", "0.3.0"])
def test_a_records_advice_can_be_worded_by_a_widget(tmp_path, rng, old):
    image = rng.normal(100, 5, (96, 96))
    image[5::10, 7::10] += 200
    np.save(tmp_path / "in.npy", image)
    mind.denoise_file(tmp_path / "in.npy", tmp_path / "out.tif")
    stored = dict(mind.read(tmp_path / "out.tif").record)
    if old:
        (statement, _), *_ = stored.pop("advice").values()
        advice = 'Pass defects="remove" (--defects remove) to remove them.'
        stored["warnings"] = [f"{statement} {advice}"]
    (notice,) = record.notices(stored, "warnings")
    assert worded(notice, WIDGETS).endswith(
        'such pixels. Tick "Remove hot pixels" to remove such defects.'
    )
