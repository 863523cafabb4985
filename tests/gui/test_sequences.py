"""Seeded random sequences of a user's actions, in a real window that is redrawn.

Set MIND_SEQUENCES to a range of seeds, such as 0:200, to run more than the usual one.
"""

import os
import random
import re
import time

import napari
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QAbstractSlider, QApplication, QSlider
from scenes import gaussian_psf, noisy

import napari_mind as mind
from napari_mind.gui.canvas import camera
from napari_mind.gui.workspace import is_result
from napari_mind.plugin.layers import overlaid

SEEDS = range(*map(int, os.environ.get("MIND_SEQUENCES", "0:1").split(":")))
ACTIONS = 30
# How often each is tried. A name that is no method of `User` is a button's text.
WEIGHTS = {
    "Denoise|Deconvolve": 7,
    "Preview|Stop preview": 5,
    "Before / after": 5,
    "Show channels": 2,
    "Show what was removed": 1,
    "Save only the selected": 2,
    "Cancel": 1,
    "save": 7,
    "open_file": 2,
    "drag_in_a_file": 1,
    "add_an_array": 1,
    "select_one": 4,
    "select_all": 2,
    "move_strength": 3,
    "switch_optics": 1,
    "zoom": 3,
    "move_slider": 1,
    "toggle_a_layer": 2,
    "delete_a_layer": 3,
    "rename_a_layer": 1,
    "move_a_layer": 1,
    "draw": 2,
    "reopen_the_dock": 1,
    "check_and_repair": 1,
    "show_what_is_certain": 2,
    "draw_regions": 3,
    "measure": 6,
    "choose_a_row": 5,
    "export": 2,
    "reopen_the_measuring_dock": 1,
}
# A check's verdict begins with the same word as an error does. The others are to be expected.
REFUSALS = "the result is|.* has no region on"


def photons(shape, seed):
    pixels = 200 + 10 * noisy(shape, seed)
    pixels[..., 9:12, 19:22] += 100
    return pixels.astype("u2")


class User:
    def __init__(self, viewer, seed, folder, dialogs):
        self.viewer, self.folder, self.dialogs = viewer, folder, dialogs
        self.random, self.log = random.Random(seed), []
        #: The layers that no button may remove, with the pixels that none may change.
        self.mine = {}
        self.files = []
        for axes, shape in {"YX": (), "CYX": (2,), "TYX": (3,), "ZCYX": (3, 2)}.items():
            self.files.append(folder / f"{axes}.ome.tif")
            about = {"axes": axes, "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
            pixels = photons((*shape, 32, 32), seed)
            tifffile.imwrite(
                self.files[-1], pixels, photometric="minisblack", metadata=about
            )
        tifffile.imwrite(folder / "psf.tif", gaussian_psf(0.8, 2))
        self.dock("MIND denoising")
        self.measuring = self.dock("MIND measure")
        self.open_file()

    def dock(self, name):
        _, widget = self.viewer.window.add_plugin_dock_widget("napari-mind", name)
        if name == "MIND denoising":
            self.widget = widget
        return widget

    def act(self):
        (name,) = self.random.choices(list(WEIGHTS), WEIGHTS.values())
        self.log.append(name)
        getattr(self, name, lambda: self.press(name))()
        if self.random.random() < 0.8:
            self.answer(self.widget)
        # Often the next action comes while work is still under way.
        idle = self.random.random() < 0.7
        for widget in (self.widget, self.measuring):
            self.wait(idle, widget)
        self.verify()

    def wait(self, idle=True, widget=None):
        status, started = (widget or self.widget).status, time.monotonic()
        while time.monotonic() < started + 0.03 or (idle and status.busy):
            assert time.monotonic() < started + 180
            QApplication.processEvents()
            time.sleep(0.005)
        self.widget.native.window().repaint()
        assert not re.match(f"Failed: (?!{REFUSALS})", status.message.value)

    def verify(self):
        workspace = self.widget.workspace
        for layer in filter(is_result, workspace.images()):
            self.keep(layer)
        for layer, pixels in self.mine.items():
            assert layer in self.viewer.layers
            np.testing.assert_array_equal(layer.data, pixels)

    def keep(self, layer):
        self.mine.setdefault(layer, np.array(layer.data))

    def press(self, pattern, widget=None):
        for button in (widget or self.widget).native.findChildren(QAbstractButton):
            usable = button.isEnabled() and not button.isHidden()
            if usable and re.match(f"({pattern})(?! folder)", button.text()):
                button.click()
                return True
        return False

    def answer(self, widget):
        panel = widget.status.question.panel.native
        if not panel.isHidden():
            button = self.random.choice(panel.findChildren(QAbstractButton))
            self.log.append(button.text())
            button.click()

    def any_layer(self, wanted=lambda layer: True):
        return self.random.choice(list(filter(wanted, self.viewer.layers)) or [None])

    def adding(self, action):
        before = list(self.viewer.layers)
        action()
        for layer in self.widget.workspace.images():
            if layer not in before:
                self.keep(layer)

    def open_file(self):
        self.dialogs(self.random.choice(self.files))
        self.adding(lambda: self.press("Open"))

    def drag_in_a_file(self):
        file, reader = self.random.choice(self.files), self.random.choice(["", "-mind"])
        self.adding(lambda: self.viewer.open(file, plugin=f"napari{reader}"))

    def add_an_array(self):
        pixels = photons((32, 32), len(self.log))
        self.keep(self.viewer.add_image(pixels, rotate=self.random.choice([0, 20])))

    def select_one(self):
        self.viewer.layers.selection.active = self.any_layer()

    def select_all(self):
        self.viewer.layers.select_all()

    def move_strength(self):
        action = self.random.choice(["SliderToMaximum", "SliderSingleStepSub"])
        slider = self.widget.form.strength.native.findChild(QSlider)
        slider.triggerAction(getattr(QAbstractSlider.SliderAction, action))

    def switch_optics(self):
        optics = self.widget.form.optics
        optics.file.value = self.folder / "psf.tif"
        optics.voxel.fields["X"].value = self.random.choice(["", "0,1"])
        optics.kind.value = "" if optics.kind.value else "file"

    def zoom(self):
        camera(self.viewer).zoom *= self.random.choice([0.7, 1.5])

    def move_slider(self):
        self.viewer.dims.set_current_step(0, self.random.randrange(3))

    def toggle_a_layer(self):
        if layer := self.any_layer():
            layer.visible = not layer.visible

    def delete_a_layer(self):
        if layer := self.any_layer():
            self.mine.pop(layer, None)
            self.viewer.layers.remove(layer)

    def rename_a_layer(self):
        if layer := self.any_layer(
            lambda x: not x.name.endswith(("progress)", "preview"))
        ):
            layer.name = f"renamed {len(self.log)}"
            self.keep(layer)

    def move_a_layer(self):
        if count := len(self.viewer.layers):
            self.viewer.layers.move(self.random.randrange(count), 0)

    def draw(self):
        points = self.any_layer(lambda layer: isinstance(layer, napari.layers.Points))
        if points is None:
            points = self.viewer.add_points(ndim=2)
        points.add(np.ones(points.ndim) * len(self.log))
        self.mine[points] = np.array(points.data)

    def reopen_the_dock(self):
        self.viewer.window.remove_dock_widget(self.widget.native)
        QApplication.processEvents()
        self.dock("MIND denoising")

    def check_and_repair(self):
        self.wait()
        check, pairs = self.dock("MIND check"), self.widget.workspace.pairs()
        if pairs:
            check.denoised.value, check.raw.value = pairs[0]
        for text in ("Check", "Repair"):
            self.press(text, check)
            self.wait(widget=check)
            self.answer(check)
            self.wait(widget=check)
        self.viewer.window.remove_dock_widget(check.native)

    def show_what_is_certain(self):
        text = self.random.choice(["(Show|Hide) what is certain"] * 2 + ["dark too"])
        self.press(text, self.measuring)

    def draw_regions(self):
        if not (images := self.measuring.image.layers):
            return
        placed = overlaid(images[0], 2) if self.random.random() < 0.8 else {}
        if self.random.random() < 0.5:
            labels = np.repeat(np.arange(32)[:, None] // 12, 32, axis=1)
            layer = self.viewer.add_labels(labels, **placed)
        else:
            layer = self.viewer.add_shapes([[(5, 15), (15, 25)]], **placed)
        self.keep(layer)
        self.measuring.regions.box.value = str(layer.unique_id)

    def measure(self):
        if self.measuring.regions.layer is None and self.random.random() < 0.7:
            self.draw_regions()
        self.press(
            self.random.choice(["Measure regions", "Find spots"]), self.measuring
        )
        self.answer(self.measuring)

    def choose_a_row(self):
        tables = self.measuring.tables
        if not tables.sheets:
            return
        tables.tabs.setCurrentIndex(self.random.randrange(len(tables.sheets)))
        layer, model = (
            tables.sheets[tables.tabs.currentIndex()].layer,
            tables.view.model(),
        )
        model.sort(self.random.randrange(model.columnCount()))
        if self.random.random() < 0.6:
            tables.view.selectRow(self.random.randrange(model.rowCount() + 1))
        elif isinstance(layer, napari.layers.Labels):
            layer.selected_label = self.random.randrange(4)
        elif len(layer.data):
            layer.selected_data = {0}

    def export(self):
        tables, path = self.measuring.tables, self.folder / f"{len(self.log)}.csv"
        self.dialogs(path)
        if tables.sheets and self.press(
            "Export\N{HORIZONTAL ELLIPSIS}", self.measuring
        ):
            self.wait(widget=self.measuring)
            assert path.read_bytes().count(b"\n") == tables.view.model().rowCount() + 1

    def reopen_the_measuring_dock(self):
        self.viewer.window.remove_dock_widget(self.measuring.native)
        QApplication.processEvents()
        self.measuring = self.dock("MIND measure")

    def save(self):
        path = (
            self.folder / f"{len(self.log)}.ome.{self.random.choice(['tif', 'zarr'])}"
        )
        self.dialogs(path)
        workspace, status = self.widget.workspace, self.widget.status
        if not self.press("Save\N{HORIZONTAL ELLIPSIS}"):
            return
        warned = bool(status.question.text.value)
        self.answer(self.widget)
        self.wait()
        said = status.message.value
        assert path.exists() == (said.startswith("Saved") and str(path) in said)
        if not path.exists():
            return
        names = re.match(r"Saved (.*?)(, at strength| \(\d+ |, to )", said)[1]
        layers = [self.viewer.layers[name] for name in names.split(", ")]
        saved = mind.read(path)
        parts = [np.asarray(saved.data)]
        if len(layers) > 1:
            parts = np.moveaxis(parts[0], saved.axes.index("C"), 0)
        for layer, pixels in zip(layers, parts, strict=True):
            wanted = np.asarray(layer.data)
            if pixels.shape != wanted.shape:  # OME-Zarr has C before Z.
                pixels = pixels.swapaxes(0, 1)
            np.testing.assert_array_equal(pixels, wanted)
            source = workspace.source_of(layer)
            assert (
                warned
                or not source
                or workspace.on_screen(source) in (layer, source, None)
            )
        self.log.append("saved")
        if path.suffix == ".tif":
            self.files.append(path)


@pytest.mark.filterwarnings("ignore:.*[Ii]nconsistent units")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.window
def test_nothing_crashes_and_nothing_is_lost(seed, viewer, tmp_path, dialogs, caplog):
    viewer.window.show()
    user = User(viewer, seed, tmp_path, dialogs)
    try:
        for _ in range(ACTIONS):
            user.act()
        user.wait()
        user.wait(widget=user.measuring)
        user.verify()
    finally:
        print(*user.log, sep="; ")
    assert [entry.message for entry in caplog.records if entry.exc_info] == []
