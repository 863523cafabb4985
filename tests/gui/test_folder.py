import numpy as np
import tifffile
from pressing import press
from scenes import noisy

import napari_mind as mind
from napari_mind.cli import main


def outcomes(widget):
    table = widget.folder.table
    return [table.topLevelItem(row).text(1) for row in range(table.topLevelItemCount())]


def test_fifty_files_with_a_damaged_one_a_cancel_and_a_continuation(
    widget, tmp_path, finish, qtbot, capsys
):
    for number in range(50):
        tifffile.imwrite(
            tmp_path / f"{number:02}.tif", noisy((48, 48), number).astype("f4")
        )
    (tmp_path / "02.tif").write_bytes((tmp_path / "02.tif").read_bytes()[:3000])
    widget.folder.source.value = tmp_path
    press(widget, "Denoise folder")
    qtbot.waitUntil(lambda: outcomes(widget)[4] == "denoised", timeout=120_000)
    assert not widget.preview_button.enabled
    press(widget, "Cancel")
    assert "finished files are kept" in finish(widget)
    assert outcomes(widget)[-1] == "waiting"
    press(widget, "Continue")
    assert "02.tif failed: it is truncated" in finish(widget)
    said = outcomes(widget)
    assert said.pop(2).endswith("truncated.")
    assert (said[0], said[-1], set(said)) == (
        "already done",
        "denoised",
        {"already done", "denoised"},
    )
    assert len(list((tmp_path / "denoised").iterdir())) == 49
    assert main(["denoise", str(tmp_path), str(tmp_path / "denoised")]) == 1
    assert "49 already done" in capsys.readouterr().out


def test_unlabelled_stacks_take_the_role_that_is_chosen(widget, tmp_path, finish):
    np.save(tmp_path / "a.npy", noisy((6, 32, 32)))
    widget.folder.source.value, widget.folder.output.value = (
        tmp_path,
        tmp_path / "first",
    )
    press(widget, "Denoise folder")
    assert "were taken as ZYX" in finish(widget)
    widget.folder.unlabelled.value = "T"
    press(widget, "Denoise folder")
    assert "other settings is in the way" in finish(widget)
    widget.folder.output.value = tmp_path / "second"
    press(widget, "Denoise folder")
    finish(widget)
    saved = mind.read(tmp_path / "second" / "a_denoised.ome.tif")
    assert (saved.axes, saved.record["settings"]["joint_axes"]) == ("TYX", "TYX")


def test_a_missing_folder_is_named(widget, finish):
    press(widget, "Denoise folder")
    assert "Choose the folder" in finish(widget)
