"""Times the widget in a real window, and prints the seconds as JSON."""

import json
import os
import threading
import time
from pathlib import Path
from statistics import median

import dask.array as da
import napari
import numpy as np
import tifffile
from qtpy.QtCore import QEventLoop, QTimer


def watch(until):
    """Run the event loop, and return its longest stall."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if until():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    return np.diff(ticks).max()


def pause(seconds):
    end = time.perf_counter() + seconds
    return watch(lambda: time.perf_counter() > end)


def idle():
    return not widget.status.busy


def timed(*actions):
    started = time.perf_counter()
    for action in actions:
        action()
    return time.perf_counter() - started


def rest():
    """Wait until the process uses next to no processor time."""
    watch(lambda: all(t.name != "napari-mind" for t in threading.enumerate()))
    used = -1
    while time.process_time() - used > 0.01:
        used = time.process_time()
        time.sleep(0.05)


def run():
    pressing = timed(widget.denoise_button.native.click)
    stall = watch(idle)
    viewer.layers.pop()
    viewer.layers[0].visible = True
    pause(1)
    return pressing, stall


def set_strength(value):
    before = viewer.layers[-1].data
    widget.form.strength.value = value
    watch(lambda: viewer.layers[-1].data is not before)


viewer = napari.Viewer()
_, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
viewer.open_sample("napari-mind", "time_lapse")
stack = da.from_array(np.tile(viewer.layers.pop().data, (2, 2, 2, 2)), (1, 8, 96, 96))
viewer.add_image(stack, axis_labels=tuple("tzyx"))
widget.form.frames.value = False
pause(2)
found = {"longest stall, first use": run()[1]}
pressings, stalls = zip(*(run() for _ in range(3)), strict=True)
found["longest stall, later (median of 3)"] = median(stalls)
found["pressing Denoise, mostly napari adding a layer"] = median(pressings)
cancels = []
for delay in (0.3, 1.1, 2.3, 3.2):
    widget.denoise_button.native.click()
    pause(delay)
    cancels.append(timed(widget.status.cancel_button.native.click, rest))
    pause(0.5)
found["from Cancel to an idle process (worst of 4)"] = max(cancels)

viewer.layers.clear()
viewer.add_image(
    tifffile.imread(Path(os.environ["MIND_DATA"], "pairs/fmd_confocal_fish/noisy.tif"))
)
fresh, moved, press = [], [], widget.preview_button.native.click
for _ in range(5):
    pause(1)
    fresh.append(timed(press, lambda: watch(idle)))
    assert viewer.layers[-1].data.shape == (512, 512)
    for value in (0.5, 1.5, 2, 1):
        pause(0.5)
        moved.append(timed(lambda value=value: set_strength(value)))
    press()
found["a fresh preview of 512 x 512"] = median(fresh)
found["that preview after Strength has moved"] = median(moved)
viewer.close()
print(json.dumps(found))
