"""The "MIND check" dock widget."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import napari
from magicgui import widgets

from napari_mind.checking.rescaling import rescale
from napari_mind.checking.task import Check
from napari_mind.checking.verdict import Verdict
from napari_mind.core.arrays import Array, Region
from napari_mind.core.completion import complete
from napari_mind.core.memory import leaves_room
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Remedy
from napari_mind.core.settings import Settings
from napari_mind.core.sources import as_source
from napari_mind.gui.axes import Axes
from napari_mind.gui.channels import NO_CHANNELS, Channels
from napari_mind.gui.optics import Optics
from napari_mind.gui.overlays import (
    significance_keywords,
    significance_shades,
    translate_of,
)
from napari_mind.gui.parts import WIDTH, choice, closed_section, forbid, group
from napari_mind.gui.status import Status
from napari_mind.gui.voxel import spacing_for
from napari_mind.gui.workspace import Workspace
from napari_mind.io.inputs import prepare
from napari_mind.noise.prepared import Prepared
from napari_mind.plugin.layers import (
    SOURCE_KEY,
    covered_by,
    placement,
    ranges_of,
    result_keywords,
    stack_of,
)
from napari_mind.running.runner import InMemory, run
from napari_mind.running.task import Result

_READY = (
    "Check shows where the result of any denoiser, such as a neural network, is too bright "
    "or too dark for the raw data."
)
_SIGNIFICANCE_MAP = "check"
_LEGEND = "Magenta: too bright here. Green: too dark here. Repair corrects both."


class _Checked(NamedTuple):
    """A finished check, with what its repair needs."""

    task: Check
    image: Prepared
    result: Result[Verdict]
    shades: Array


def _layer_choice(workspace: Workspace, label: str, tooltip: str) -> widgets.ComboBox:
    """Return a combo box that follows the viewer's image layers."""
    box = choice(label, tooltip, lambda _: [(x.name, x) for x in workspace.images()])
    workspace.changed.connect(box.reset_choices)
    return box


class CheckWidget(widgets.Container[Any]):
    """Runs `check` on any two layers, and offers the repair."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._workspace = workspace = Workspace(napari_viewer)
        self._viewer = viewer = workspace.viewer
        self.raw = _layer_choice(
            workspace, "Raw", "The image as it came from the microscope."
        )
        self.axes = Axes(viewer)
        self.denoised = _layer_choice(
            workspace, "Denoised", "Any denoiser's output, in the raw image's units."
        )
        self.alpha = choice(
            "False alarms",
            "The probability that the check reports an error anywhere in a perfect result.",
            [
                ("1 in 20 checks", 0.05),
                ("1 in 100 checks", 0.01),
                ("1 in 1000 checks", 0.001),
            ],
        )
        self.check_button = widgets.PushButton(
            text="Check", tooltip="Test the denoised layer against the raw one."
        )
        self.repair_button = widgets.PushButton(
            text="Repair",
            tooltip="Add a new layer: the image that is closest to the result and passes "
            "the check.",
        )
        self.status, self.optics = Status(viewer), Optics(workspace)
        choices = group(
            [self.raw, self.denoised, self.axes.line, self.alpha], labels=True
        )
        buttons = group([self.check_button, self.repair_button], layout="horizontal")
        super().__init__(
            widgets=[choices, self.axes.panel, buttons, self.status.panel], labels=False
        )
        self.min_width = WIDTH
        section = closed_section("The result is deconvolved", self.optics.parts)
        self.native.layout().addWidget(self.status.above([section]), 1)
        self._failed: _Checked | None = None
        self._pair: Any = None
        if len(layers := workspace.images()) > 1:
            self.denoised.value = layers[-1]
            self.raw.value = workspace.source_of(layers[-1]) or layers[0]
        self.raw.changed.connect(self._raw_changed)
        for signal in (self.axes.changed, self.denoised.changed, self.alpha.changed):
            signal.connect(self._inputs_changed)
        self.optics.changed.connect(self._inputs_changed)
        self.status.busy_changed.connect(self._enable)
        self.check_button.clicked.connect(self.status.guarded(self._check))
        self.repair_button.clicked.connect(self._repair)
        self._raw_changed()

    def _raw_changed(self) -> None:
        self.axes.show([self.raw.value] if self.raw.value is not None else [])
        self._inputs_changed()

    def _obstacle(self) -> str:
        raw, denoised = self.raw.value, self.denoised.value
        if raw is None or denoised is None or raw == denoised:
            return "Choose two different image layers: the raw data, and a denoised version."
        shapes = [tuple(map(int, layer.level_shapes[0])) for layer in (raw, denoised)]
        if shapes[0] != shapes[1] and not self._region():
            return f"The layers must have the same shape, and have {shapes[0]} and {shapes[1]}."
        if not leaves_room(2 * math.prod(shapes[1])):
            return "These layers are too large for memory. Use the command napari-mind check."
        return ""

    def _region(self) -> Region | None:
        """Return the part of the raw layer that is checked, if the result is of a part."""
        raw = self.raw.value
        return covered_by(self.denoised.value, raw, self.axes.of(raw))

    def _channels(self) -> Channels:
        if (raw := self.raw.value) is None:
            return NO_CHANNELS
        return Channels.of([raw], [self.axes.stack(raw)])

    def _inputs_changed(self) -> None:
        self.optics.follow(self._channels())
        pair = (
            self.raw.value,
            self.denoised.value,
            self.axes.line.value,
            self.alpha.value,
            [control.value for control in self.optics.remembered.values()],
        )
        if pair != self._pair:
            self._pair, self._failed = pair, None
            self.status.cancel()
            self.status.question.dismiss()
            self.status.say(self._obstacle() or _READY)
            self._enable()

    def _enable(self) -> None:
        busy = "work is under way." if self.status.busy else ""
        forbid(self.check_button, busy or self._obstacle())
        forbid(
            self.repair_button,
            busy or ("no check has failed." if self._failed is None else ""),
        )

    def _check(self) -> None:
        raw, denoised, axes, alpha, _ = self._pair
        stack, psf, rgb = stack_of(raw), self.optics.psf(), raw.rgb
        typed = self.optics.voxel.typed() if psf else {}
        spacing = spacing_for(typed, stack.sizes, axes or stack.axes, "ZYX")
        settings = Settings(axes=axes or None, alpha=alpha, psf=psf, spacing=spacing)
        stack, settings = complete(stack, self._channels().narrowed(settings, raw))
        self.optics.show(stack, settings)
        stack = replace(stack, data=as_source(stack))
        given = as_source(stack_of(denoised))
        if region := self._region():
            # A file may have dropped an axis of length one.
            stack = stack.cropped(region)
            given = given.reshape(stack.data.shape)

        def work(monitor: Monitor) -> _Checked:
            image = prepare(Check, stack, settings, monitor)
            sink = InMemory(given.shape)
            task = Check.of(image, given, monitor)
            result = run(task, image, sink, monitor)
            return _Checked(task, image, result, significance_shades(sink.pixels, rgb))

        self.status.start(work, [raw, denoised], partial(self._checked, denoised))

    def _checked(self, denoised: Any, checked: _Checked) -> None:
        helper_layers, self._failed = self._workspace.helper_layers, None
        helper_layers.discard(helper_layers.of(_SIGNIFICANCE_MAP))
        lines = [checked.result.summary, *checked.result.notices]
        if not checked.result.value.passed:
            keywords = significance_keywords(denoised, f"{denoised.name} check")
            if region := self._region():
                keywords |= placement(self.raw.value) | {"rgb": False}
                keywords["translate"] = translate_of(self.raw.value, region)
            helper_layers.add(_SIGNIFICANCE_MAP, denoised, checked.shades, keywords)
            self._failed = checked
            lines.append(_LEGEND)
        self.status.say_all(lines, "warning" if len(lines) > 1 else "")
        if Remedy.RESCALE in self.status.remedies:
            self.status.question.ask(
                "The result is not in the raw image's units. MIND can scale and shift a "
                "copy of it, so that it fits the raw image best.",
                {
                    "Rescale and check": self.status.guarded(
                        partial(self._rescale, checked)
                    )
                },
            )
        self._enable()

    def _derived(self, word: str, checked: _Checked) -> dict[str, Any]:
        """Return the keywords of a new version of the denoised layer."""
        raw, denoised, *_ = self._pair
        stack = stack_of(raw).relabelled(checked.image.layout.axes)
        keywords = result_keywords(raw, stack, checked.image.settings)
        keywords["metadata"][SOURCE_KEY]["kind"] = word
        if region := self._region():
            keywords["translate"] = translate_of(raw, region)
            keywords["metadata"][SOURCE_KEY]["region"] = ranges_of(denoised)
        return keywords | {"name": f"{denoised.name} {word}"}

    def _add(self, pixels: Array, keywords: dict[str, Any]) -> Any:
        """Show a new version of the denoised layer in its place."""
        raw, denoised, *_ = self._pair
        helper_layers = self._workspace.helper_layers
        helper_layers.discard(helper_layers.of(_SIGNIFICANCE_MAP))
        layer = self._viewer.add_image(pixels, **keywords | {"visible": True})
        self._workspace.show(raw, layer)
        denoised.visible = False
        return layer

    def _rescale(self, checked: _Checked) -> None:
        keywords = self._derived("rescaled", checked)

        def done(pixels: Array) -> None:
            self.denoised.value = self._add(pixels, keywords)
            self.status.guarded(self._check)()

        image, (given,) = checked.image, checked.task.others
        work = partial(rescale, image.source, given, image.layout)
        self.status.start(work, self._pair[:2], done)

    def _repair(self) -> None:
        (raw, denoised, *_), checked = self._pair, self._failed
        assert checked is not None
        keywords = self._derived("repaired", checked)
        sink = InMemory(checked.image.layout.shape)

        def done(result: Result[None]) -> None:
            self._add(sink.pixels, keywords)
            if result.notices:
                self.status.say_all(result.notices, "warning")
            else:
                self.status.say(
                    "Added the nearest image that passes. To keep it, press Save in MIND "
                    "denoising, or use napari's File menu."
                )

        work = partial(run, checked.task.repair(), checked.image, sink)
        self.status.start(work, [raw, denoised], done)
