import numpy as np
import pytest
import tifffile
from pressing import asked, found, press
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QScrollArea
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
    assert said.pop(2) == "failed, with a note"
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
    assert "1 not replaced" in finish(widget)
    widget.folder.output.value = tmp_path / "second"
    press(widget, "Denoise folder")
    finish(widget)
    saved = mind.read(tmp_path / "second" / "a_denoised.ome.tif")
    assert (saved.axes, saved.record["settings"]["joint_axes"]) == ("TYX", "TYX")


def test_a_missing_folder_is_named(widget, finish):
    press(widget, "Denoise folder")
    assert "Choose the folder" in finish(widget)


def write_images(folder, names):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / name, noisy((32, 32), number).astype("f4"))


def test_results_from_other_settings_are_replaced_on_request(widget, tmp_path, finish):
    write_images(tmp_path, ["a.tif", "b.tif"])
    widget.folder.source.value = tmp_path

    def strengths():
        files = sorted((tmp_path / "denoised").iterdir())
        return [mind.load_settings(file)["strength"] for file in files]

    press(widget, "Denoise folder")
    finish(widget)
    write_images(tmp_path, ["c.tif"])
    widget.form.strength.value = 1.5
    press(widget, "Denoise folder")
    assert "2 not replaced, 1 denoised" in finish(widget)
    assert "For 2 of the files" in asked(widget)
    assert strengths() == [1, 1, 1.5]
    press(widget, "Replace the results")
    assert "3 denoised" in finish(widget)
    assert (strengths(), asked(widget)) == ([1.5] * 3, "")


def test_advice_names_a_box_that_is_shown(widget, tmp_path, finish):
    image = noisy((128, 128))
    image[5::10, 7::10] += 30
    np.save(tmp_path / "a.npy", image)
    widget.folder.source.value = tmp_path
    press(widget, "Denoise folder")
    assert 'Tick "Remove hot pixels"' in finish(widget)
    assert not found(widget, "Remove hot pixels").isHidden()


def test_subfolders_are_mentioned_and_included_on_request(
    widget, tmp_path, finish, capsys
):
    write_images(
        tmp_path, ["a.tif", "day 1/a.tif", "day 1/well/b.tif", ".hidden/c.tif"]
    )
    widget.folder.source.value = tmp_path
    press(widget, "Denoise folder")
    assert "Subfolders hold 2 images" in finish(widget)
    press(widget, "Include subfolders")
    press(widget, "Denoise folder")
    assert "3 files: 1 already done, 2 denoised" in finish(widget)
    output = tmp_path / "denoised"
    assert sorted(p.relative_to(output).as_posix() for p in output.rglob("*.tif")) == [
        "a_denoised.ome.tif",
        "day 1/a_denoised.ome.tif",
        "day 1/well/b_denoised.ome.tif",
    ]
    assert main(["denoise", str(tmp_path), str(output)]) == 0
    assert "Pass --subfolders" in capsys.readouterr().out
    assert main(["denoise", str(tmp_path), str(output), "--subfolders"]) == 0
    assert "3 already done" in capsys.readouterr().out


@pytest.mark.window
def test_progress_and_cancel_stay_in_view_on_a_small_screen(
    viewer, widget, tmp_path, qtbot, stopped
):
    write_images(tmp_path, [f"{'a long name ' * 5}{n:02}.tif" for n in range(40)])
    viewer.window.show()
    viewer.window.resize(1366, 730)
    widget.sections["A folder of files"].expand(animate=False)
    widget.folder.source.value = tmp_path
    press(widget, "Denoise folder")
    bar = widget.native.findChild(QScrollArea).verticalScrollBar()
    qtbot.wait(100)
    bar.setValue(bar.maximum())
    window = widget.native.window()
    for control in (widget.status.bar.native, widget.status.cancel_button.native):
        assert control.visibleRegion().boundingRect() == control.rect()
        assert control.mapTo(window, QPoint(0, control.height())).y() < 730
    assert widget.folder.table.textElideMode() == Qt.TextElideMode.ElideMiddle
    press(widget, "Cancel")
    stopped()
