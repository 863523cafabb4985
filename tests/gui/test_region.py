import numpy as np
import pytest
import tifffile
from pressing import found, press, shown
from scenes import noisy

import napari_mind as mind
from napari_mind.gui.check_widget import CheckWidget


def test_a_rectangle_and_frames_are_denoised_compared_saved_and_checked(
    viewer, dock, widget, finish, dialogs, tmp_path
):
    raw = viewer.add_image(
        noisy((6, 48, 56)),
        name="raw",
        axis_labels="tyx",
        scale=(1, 2, 2),
        translate=(0, 5, 0),
    )
    viewer.dims.set_current_step(0, 0)
    widget.form.frames.value = False
    part = widget.picker.region
    press(widget, "Draw a rectangle")
    assert not found(widget, "Denoise").isEnabled()
    viewer.layers["part"].add_rectangles([[9.5, 19.5], [39.5, 250]])
    part.lines["T"].value = "2 to 6"
    assert "from 0 to 5" in finish(widget)
    part.lines["T"].value = "2 to 3"
    assert "frames 2 to 3, Y 10 to 39, X 20 to 55" in finish(widget)
    press(widget, "Denoise")
    finish(widget)
    result = viewer.layers[-1]
    assert (result.data.shape, list(result.translate)) == ((2, 30, 36), [2, 25, 40])
    assert viewer.dims.point[0] == 2
    assert shown(viewer) == ["raw", "part", result.name]
    press(widget, "Before / after (B)")
    assert shown(viewer) == ["raw", "part"]
    widget.results.residual.value = True
    np.testing.assert_allclose(
        viewer.layers[-1].data, raw.data[2:4, 10:40, 20:] - result.data, atol=1e-5
    )
    assert list(viewer.layers[-1].translate) == [2, 25, 40]

    dialogs(tmp_path / "out.ome.tif")
    press(widget, "Save")
    finish(widget)
    saved = mind.read(tmp_path / "out.ome.tif")
    assert saved.origin == pytest.approx({"T": 2, "Y": 25, "X": 40})
    assert saved.record["region"] == {"T": [2, 4], "Y": [10, 40], "X": [20, 56]}

    check = dock(CheckWidget)
    press(check, "Check")
    assert "Passed" in finish(check)
    viewer.layers.remove("part")
    assert "only a part: frames 2 to 3." in finish(widget)


def test_a_folder_gets_a_row_for_each_series(widget, finish, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for seed in range(3):
            file.write(noisy((32, 32), seed).astype("f4"))
    widget.folder.source.value = tmp_path
    press(widget, "All series of each file")
    press(widget, "Denoise folder")
    assert "3 images: 3 denoised" in finish(widget)
    assert widget.folder.table.topLevelItem(2).text(0) == "a.ome.tif, series 2"
    assert (tmp_path / "denoised/a_denoised_series2.ome.tif").exists()
