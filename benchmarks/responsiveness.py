"""Measures the widget in a real window, into docs/benchmarks.md. It needs a display."""

import os
import tempfile
import threading
import time

FRESH = tempfile.TemporaryDirectory()
os.environ |= {"NUMBA_CACHE_DIR": FRESH.name, "NAPARI_MIND_CACHE": FRESH.name}

import bm3d  # noqa: E402
import dask.array as da  # noqa: E402
import napari  # noqa: E402
import numpy as np  # noqa: E402
from images import captured  # noqa: E402
from pages import publish, table  # noqa: E402
from qtpy.QtCore import QEventLoop, QTimer  # noqa: E402

from napari_mind.plugin.samples import time_lapse  # noqa: E402


def watch(until):
    """Run the event loop; return its longest stall and the messages that were shown."""
    loop, timer, ticks, messages = QEventLoop(), QTimer(), [time.perf_counter()], {}

    def tick():
        ticks.append(time.perf_counter())
        messages[widget.status.message.value.split()[0].strip(":.…")] = None
        if until():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    return np.diff(ticks).max(), list(messages)


def pause(seconds):
    end = time.perf_counter() + seconds
    return watch(lambda: time.perf_counter() > end)


def idle():
    return not widget.status.busy


viewer = napari.Viewer()
_, widget = viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
stack = da.from_array(np.tile(time_lapse()[0][0], (2, 2, 2, 2)), (1, 8, 96, 96))
viewer.add_image(stack, axis_labels=tuple("tzyx"))
pause(2)
widget.denoise_button.native.click()
cold_stall, stages = watch(lambda: "Done" in widget.status.message.value)
viewer.layers.pop()
pause(2)
started = time.perf_counter()
widget.denoise_button.native.click()
pressing = time.perf_counter() - started
warm_stall, _ = watch(idle)

cancels = []
for delay in (0.3, 1.1, 2.3, 3.2):
    widget.denoise_button.native.click()
    pause(delay)
    started = time.perf_counter()
    widget.status.cancel_button.native.click()
    watch(lambda: all(t.name != "napari-mind" for t in threading.enumerate()))
    # The computation has ended once the process uses next to no processor time.
    while True:
        used = time.process_time()
        time.sleep(0.05)
        if time.process_time() - used < 0.01:
            break
    cancels.append(time.perf_counter() - started)

viewer.layers.clear()
fish = captured()["fmd_confocal_fish"].noisy
viewer.add_image(fish)
pause(1)
widget.preview_button.native.click()
watch(idle)
widget.form.typed["tolerance"].value = "0.011"
started = time.perf_counter()
watch(lambda: widget.status.busy)
watch(idle)
preview = time.perf_counter() - started
assert viewer.layers["MIND preview"].data.shape == fish.shape
started = time.perf_counter()
bm3d.bm3d(fish / 255, 0.07)
peer = time.perf_counter() - started
viewer.close()

rows = [
    ["pressing Denoise, mostly napari adding a layer", f"{1000 * pressing:.0f} ms"],
    ["longest stall during a run, first use", f"{1000 * cold_stall:.0f} ms"],
    ["stages named on first use", ", ".join(stages)],
    ["longest stall during a run, later", f"{1000 * warm_stall:.0f} ms"],
    ["from Cancel to an idle process, worst of 4", f"{max(cancels):.2f} s"],
    [
        "preview of 512 x 512, after a change of settings",
        f"{preview:.2f} s, 1/{peer / preview:.0f} of bm3d's time",
    ],
]
publish("benchmarks.md", "widget", table(["", "measured"], rows))
