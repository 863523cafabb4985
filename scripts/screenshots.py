"""Drives both widgets through every state, and saves a screenshot of each.

    xvfb-run python scripts/screenshots.py FOLDER

The docs use done.png, preview.png and checked.png.
"""

import sys
import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication
from scipy import ndimage

FOLDER = Path(sys.argv[1])


def wait(until=None, seconds=0.5):
    end = time.monotonic() + seconds
    while time.monotonic() < end or (until and not until()):
        QApplication.processEvents()
        time.sleep(0.01)


def shoot(name, until=None):
    wait(until)
    viewer.window.resize(1280, 720)
    wait()
    viewer.screenshot(str(FOLDER / f"{name}.png"), canvas_only=False, flash=False)


viewer = napari.Viewer()
viewer.window.resize(1280, 720)
dock, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
shoot("empty")
(cells,) = viewer.open_sample("napari-mind", "cells")
shoot("ready")
viewer.scene.camera.zoom *= 2.5
wait()
widget.preview_button.native.click()
wait(lambda: not widget.status.busy)
widget._settle.timeout.disconnect()  # So that zooming out shows the previewed region.
viewer.fit_to_view()
shoot("preview")
widget.denoise_button.native.click()
wait(lambda: not widget.status.busy)
widget.sections["Understand the result"].expand(animate=False)
viewer.canvas.grid.enabled = True
viewer.fit_to_view()
shoot("done")

viewer.theme = "light"
widget.sections["Understand the result"].collapse(animate=False)
widget.sections["Advanced"].expand(animate=False)
widget.scheduler.value = "nowhere"
widget.denoise_button.native.click()
shoot("failed")
widget.scheduler.value = ""
viewer.theme, viewer.canvas.grid.enabled = "dark", False
widget.sections["Advanced"].collapse(animate=False)
widget.sections["Repeat this run"].expand(animate=False)
viewer.layers.clear()
viewer.open_sample("napari-mind", "time_lapse")
widget.denoise_button.native.click()
wait(lambda: "left" in widget.status.message.value or not widget.status.busy, 0)
viewer.screenshot(str(FOLDER / "running.png"), canvas_only=False, flash=False)
widget.status.cancel()

viewer.window.remove_dock_widget(dock)
viewer.layers.clear()
viewer.open_sample("napari-mind", "cells")
other = ndimage.median_filter(cells.data, 7).astype("float32")
other[185:193, 40:48] += 25
viewer.add_image(other, name="another denoiser", contrast_limits=cells.contrast_limits)
_, check = viewer.window.add_plugin_dock_widget("napari-mind", "MIND check")
check.check_button.native.click()
wait(lambda: not check.status.busy)
viewer.fit_to_view()
shoot("checked")
viewer.close()
