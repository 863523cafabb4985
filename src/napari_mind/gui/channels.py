"""Numbers the channels of the selected layers, so that each can have its own PSF."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.plugin.layers import about


class LayerChannel(NamedTuple):
    layer: Any
    #: Empty for the only channel of an image that does not name it.
    name: str
    optics: Mapping[str, Any]


@dataclass(frozen=True)
class Channels:
    #: The selected channels, by their number.
    selected: Mapping[int, LayerChannel]
    #: How many channels there are, with those of the same image that are not selected.
    count: int

    @classmethod
    def of(cls, layers: Sequence[Any], stacks: Sequence[Stack]) -> "Channels":
        """Count the channels of one file as the file does, and others one after another."""
        found = []
        for layer, stack in zip(layers, stacks, strict=True):
            count = stack.channel_count
            names = [*stack.channel_names, *[""] * count]
            optics = stack.optics if len(stack.optics) == count else [{}] * count
            for n in range(count):
                if count > 1:
                    unnamed = f"Channel {n + 1}"
                else:
                    unnamed = layer.name if len(layers) > 1 else ""
                found.append(LayerChannel(layer, names[n] or unnamed, optics[n]))
        places = [about(channel.layer) for channel in found]
        numbers = [place["channel"][1] for place in places if "channel" in place]
        one_image = len({place.get("image id") for place in places}) == 1
        if one_image and len(set(numbers)) == len(found):
            return cls(dict(zip(numbers, found, strict=True)), places[0]["channels"])
        return cls(dict(enumerate(found)), len(found))

    def narrowed(self, settings: Settings, layer: Any) -> Settings:
        """Keep a layer's own PSFs, if the settings have one for each channel."""
        psfs = settings.psfs
        own = [n for n, channel in self.selected.items() if channel.layer is layer]
        if len(psfs) != self.count > 0:
            # Or one for each selected channel, where those are not all of the image's.
            if len(psfs) != len(self.selected):
                return settings
            own = [list(self.selected).index(n) for n in own]
        return replace(settings, psf=[psfs[n] for n in own]) if own else settings


NO_CHANNELS = Channels({}, 0)
