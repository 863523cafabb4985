"""Joins the selected layers with the settings, into what a run is asked to do."""

from dataclasses import replace
from typing import Any, NamedTuple

from psygnal import Signal

from napari_mind.core.arrays import Region, Shape, extent
from napari_mind.core.completion import complete
from napari_mind.core.settings import Settings
from napari_mind.core.sources import as_source
from napari_mind.core.stack import Stack
from napari_mind.denoising.task import Denoise
from napari_mind.gui.axes import Axes
from napari_mind.gui.channels import Channels
from napari_mind.gui.form import Form
from napari_mind.gui.parts import WIDTH, paragraph, write
from napari_mind.gui.region import RegionChoice
from napari_mind.gui.workspace import Workspace
from napari_mind.io import record, regions
from napari_mind.plugin.layers import ranges_of

NO_IMAGE = "Open an image to begin, or choose File > Open Sample > MIND."
_MOST_NAMED = 5


class Request(NamedTuple):
    """One layer, and how it is to be denoised."""

    layer: Any
    stack: Stack
    settings: Settings
    #: The part that is denoised. If it is empty, all is.
    ranges: regions.Ranges

    @property
    def region(self) -> Region:
        return regions.as_slices(self.ranges, self.stack.axes, self.stack.data.shape)

    @property
    def shape(self) -> Shape:
        return extent(self.region)


class Picker:
    #: Anything about the selection, the axes or the region is new.
    changed = Signal()

    def __init__(self, workspace: Workspace, form: Form) -> None:
        self._workspace, self._form = workspace, form
        self.names = paragraph(WIDTH - 30)
        self.names.tooltip = (
            "Select one or more images in napari's layer list. Their pixels are never "
            "changed."
        )
        self.axes = Axes(workspace.viewer)
        self.axes.changed.connect(self.changed.emit)
        self.region = RegionChoice(workspace)
        self.region.changed.connect(self.changed.emit)
        workspace.moved.connect(self._moved)
        workspace.changed.connect(self._changed)
        self._moved()
        self._changed()

    def requests(self) -> list[Request]:
        """Return the layers as they are now, or raise what stands in the way of a run."""
        if not self._workspace.sources:
            raise ValueError(NO_IMAGE)
        return [self.request(layer) for layer in self._workspace.sources]

    def settings(self, layer: Any) -> Settings:
        """Return the settings as they were given, before the layer completes them."""
        stack = self.axes.stack(layer)
        return self._form.recipe()(self.axes.of(layer), stack.data.shape, stack.sizes)

    def channels(self) -> Channels:
        layers = self._workspace.sources
        return Channels.of(layers, [self.axes.stack(layer) for layer in layers])

    def own_settings(self, layer: Any) -> Settings:
        """Return `settings` without the PSFs of the channels in other layers."""
        return self.channels().narrowed(self.settings(layer), layer)

    def request(self, layer: Any) -> Request:
        stack, settings = self.axes.stack(layer), self.own_settings(layer)
        layers = self._workspace.sources
        if len(layers) > 1 and stack.channel_count == 1 and not stack.channel_names:
            stack = replace(stack, channel_names=[layer.name])
        stack, settings = complete(stack, settings)
        Denoise.lay_out(as_source(stack).shape, settings)
        return Request(layer, stack, settings, self.region.ranges(layer, stack))

    def outdated(self, result: Any) -> bool:
        """Tell whether a run with the settings of now would give another result."""
        source = self._workspace.source_of(result)
        made = result.metadata.get(record.KEY)
        if source is None or made is None:
            return False
        try:
            now = record.settings_record(self.request(source).settings)["settings"]
        except (ValueError, TypeError):
            return False
        then = made["settings"]
        if len(then["axes"] or "") != len(now["axes"]):
            # The result was made with a C axis, and is now shown channel by channel.
            same = ["axes", "spacing"]
            if now["psf"] and then.get("psf"):
                same.append("psf")
            now |= {name: then.get(name) for name in same}
        return bool(record.differences(made, {"settings": now}))

    def elsewhere(self, result: Any) -> bool:
        """Tell whether a run would now cover another part than this result does."""
        source = self._workspace.source_of(result)
        if source is None:
            return False
        axes = self.axes.of(source)
        covered = {a: ends for a, ends in ranges_of(result).items() if a in axes}
        return self.request(source).ranges != covered

    def _moved(self) -> None:
        self.axes.show(self._workspace.sources)

    def _changed(self) -> None:
        layers = self._workspace.sources
        names = [layer.name for layer in layers[:_MOST_NAMED]]
        more = (
            f" and {len(layers) - len(names)} more" if len(layers) > len(names) else ""
        )
        noun = "Layers" if len(names) > 1 else "Layer"
        write(
            self.names,
            f"{noun}: {', '.join(names) or 'none'}{more}",
        )
        self.changed.emit()
