"""Drives the widgets through each journey in both themes, and saves screenshots.

    MIND_DATA=... xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshots.py FOLDER

The docs use those of the dark theme that docs/images has.
"""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path

import imagecodecs
import napari
import numpy as np
import tifffile
from qtpy.QtWidgets import QApplication, QFileDialog, QScrollArea, QTabBar
from scipy import ndimage

import napari_mind as mind
from napari_mind.plugin.samples import cells

FOLDER, DATA = Path(sys.argv[1]).resolve(), Path(os.environ["MIND_DATA"]).resolve()


def wait(until=None, seconds=0.4):
    end = time.monotonic() + seconds
    while time.monotonic() < end or (until and not until()):
        QApplication.processEvents()
        time.sleep(0.01)


def shoot(name):
    for theme in ("light", "dark"):
        viewer.theme = theme
        viewer.window.resize(1366, 730)
        wait()
        path = FOLDER / f"{name}{'-light' * (theme == 'light')}.png"
        viewer.screenshot(str(path), canvas_only=False, flash=False)


def press(button, owner=None):
    button.native.click()
    wait(lambda: not (owner or widget).status.busy)


def only(title=None):
    for name, section in widget.sections.items():
        (section.expand if name == title else section.collapse)(animate=False)


def choose_row(row):
    tables = widget.tables
    tables.view.select(row)
    tables.view.chosen.emit(row)
    wait(lambda: not (tables.link.busy or tables.traces.busy))


def open_file(path, button=None):
    if button is None:
        viewer.layers.clear()
    QFileDialog.getOpenFileName = lambda *_: (str(path), "")
    press(button or widget.opening.open_button)


def before_and_after():
    raw = tifffile.imread(DATA / "dim" / "hagen_actin" / "noisy.tif")
    pair = [raw[:300, :440], mind.denoise(raw)[:300, :440]]
    low, high = np.percentile(pair[1], [0.1, 99.7])
    shown = np.hstack([pair[0], np.full((300, 4), high), pair[1]])
    grey = np.rint(255 * np.clip((shown - low) / (high - low), 0, 1) ** 0.7)
    imagecodecs.imwrite(FOLDER / "before-after.jpg", grey.astype("u1"), level=90)


def fish_image(path):
    """Write an image of simulated spots in the labelled nuclei, and return its path."""
    inside = tifffile.imread(DATA / "counting" / "nuclei_labels.tif") > 0
    rng = np.random.default_rng(0)
    points = 700.0 * inside * (rng.random(inside.shape) < 0.004)
    photons = ndimage.gaussian_filter(15 + 10 * inside + points, 1.3)
    tifffile.imwrite(path, rng.poisson(photons).astype("uint16"))
    return path


before_and_after()
viewer = napari.Viewer()
dock, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
shoot("empty")

open_file(DATA / "formats" / "nikon_multichannel.nd2")
press(widget.preview_button)
shoot("preview")
press(widget.denoise_button)
shoot("channels")
widget.form.strength.value = 2
press(widget.preview_button)
press(widget.results.save_button)
shoot("save-question")
press(widget.preview_button)
widget.form.strength.value = 1

open_file(DATA / "stacks" / "t_cell_migration.tif")
shoot("question")
open_file(DATA / "movies" / "calcium_raw.tif")
press(widget.denoise_button)
only("Details, and the exact statement")
shoot("movie")
viewer.layers.remove(viewer.layers[-1])
viewer.layers[0].visible = True
only("Only a part")
part = widget.picker.region
press(part.draw_button)
height, width = viewer.layers[0].data.shape[-2:]
viewer.layers["part"].add_rectangles(np.outer([0.2, 0.7], [height, width]))
part.lines["T"].value = "10 to 19"
press(widget.denoise_button)
shoot("part")
viewer.layers.remove("part")
part.lines["T"].value = ""
only("Advanced")
widget.form.scheduler.value = "nowhere"
press(widget.denoise_button)
shoot("failed")
widget.form.scheduler.value = ""

open_file(DATA / "movies" / "dapi.tif")
only("Sharpen (deconvolve)")
optics = widget.form.optics
optics.kind.value = "widefield"
for line, text in zip(
    optics.voxel.fields.values(), ("0.3", "0.13", "0.13"), strict=True
):
    line.value = text
optics.numbers["numerical_aperture"].value = "1.45"
optics.wavelengths.fields[0].value = "461"
optics.immersion.native.setCurrentText("oil (1.515)")
press(widget.denoise_button)
widget.native.findChild(QScrollArea).verticalScrollBar().setValue(190)
shoot("deconvolved")
optics.kind.value = ""

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    (folder := Path("plate 1")).mkdir()
    for number in range(1, 51):
        tifffile.imwrite(
            Path(folder, f"HeLa tubulin 488 nm, well {number:02}.tif"), cells()[0][0]
        )
    os.truncate(Path(folder, "HeLa tubulin 488 nm, well 03.tif"), 5000)
    only("A folder of files")
    widget.folder.source.line_edit.value = str(folder)
    widget.folder.button.native.click()
    wait(lambda: widget.folder.table.topLevelItem(4).text(1) == "denoised", 0)
    press(widget.status.cancel_button)
    shoot("folder")
    press(widget.folder.button)
    shoot("folder-done")

viewer.layers.clear()
(raw,) = viewer.open_sample("napari-mind", "cells")
only()
press(widget.denoise_button)
viewer.window.remove_dock_widget(dock)
dock, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND measure")
press(widget.certainty.button)
viewer.fit_to_view()
shoot("certain")
press(widget.certainty.button)
press(widget.spots_button)
shoot("vesicles")

open_file(DATA / "counting" / "nuclei.tif")
viewer.open(DATA / "counting" / "nuclei_labels.tif", plugin="napari-mind")
shoot("labels-question")
open_file(DATA / "counting" / "nuclei.tif")
open_file(DATA / "counting" / "nuclei_labels.tif", widget.regions.open_button)
press(widget.measure_button)
choose_row(4)
shoot("regions")

with tempfile.TemporaryDirectory() as scratch:
    open_file(fish_image(Path(scratch, "fish.tif")))
    open_file(DATA / "counting" / "nuclei_labels.tif", widget.regions.open_button)
    press(widget.spots_button)
    widget.native.findChild(QTabBar).setCurrentIndex(1)
    shoot("counts")
    viewer.layers.clear()

open_file(DATA / "counting" / "telomeres.tif")
press(widget.spots_button)
choose_row(int(np.argmax(widget.tables.sheets[0].table["intensity"])))
shoot("measure")

viewer.window.remove_dock_widget(dock)
viewer.layers.clear()
(raw,) = viewer.open_sample("napari-mind", "cells")
other = ndimage.median_filter(raw.data, 7).astype("float32")
other[185:193, 40:48] += 25
viewer.add_image(other, name="another denoiser", contrast_limits=raw.contrast_limits)
_, check = viewer.window.add_plugin_dock_widget("napari-mind", "MIND check")
press(check.check_button, check)
viewer.fit_to_view()
shoot("checked")
viewer.close()
