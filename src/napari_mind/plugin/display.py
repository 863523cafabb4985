"""From a stack to layers that show it: one for the whole, or one for each channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.stack import Stack, shown_colours
from napari_mind.io import record
from napari_mind.io.reading import PathLike, read_quietly
from napari_mind.plugin.host import has_auto_contrast
from napari_mind.plugin.layers import SOURCE_KEY, source_metadata
from napari_mind.plugin.samples import LayerData

#: At most this many images of a plate or a series become layers, and at most this many
#: channels.
MOST_LAYERS = 16
_SAMPLED_EDGE, _WHITE = 1024, "FFFFFF"


def series_in(path: PathLike) -> list[Stack]:
    first = read_quietly(path)
    others = range(1, min(first.series_count, MOST_LAYERS))
    return [first, *(read_quietly(path, number) for number in others)]


def whole_layer(stack: Stack, series: int) -> LayerData:
    rgb = stack.axes[-1] == "S" and stack.data.shape[-1] in (3, 4)
    letters = stack.axes[:-1] if rgb else stack.axes
    sizes = dict(zip(stack.axes, stack.voxel_size(), strict=True))
    length = next((unit for a, unit in stack.units.items() if a != "T"), "pixel")
    metadata = {SOURCE_KEY: source_metadata(stack) | {"series": series}}
    scale = {a: sizes[a] if a in "ZYX" else stack.spacing.get(a, 1) for a in letters}
    keywords = {
        "name": stack.name,
        "rgb": rgb,
        "multiscale": bool(stack.coarser),
        "axis_labels": tuple(letters.lower()),
        "scale": list(scale.values()),
        # Along an axis without a spacing, the origin is in pixels.
        "translate": [
            stack.origin.get(a, 0) * (1 if a in stack.spacing else scale[a])
            for a in letters
        ],
        "units": [
            stack.units.get(a, length if a in "YX" else "pixel") for a in letters
        ],
        "metadata": metadata
        | ({record.KEY: dict(stack.record)} if stack.record else {}),
        "visible": series == 0,
    }
    if not (rgb and stack.data.dtype == np.uint8):
        keywords["contrast_limits"] = contrast(stack)
    if stack.channel_count > 1 and has_auto_contrast():
        # Channels differ so much in brightness that no one range shows them all.
        keywords["auto_contrast"] = True
    elif stack.channel_count == 1 and any(stack.channel_colours) and not rgb:
        keywords["colormap"] = _colormap(stack.channel_colours[0])
    return _levels(stack), keywords, "image"


def has_channels(stack: Stack) -> bool:
    """Tell whether a stack's channels can be shown as coloured layers."""
    return 1 < stack.channel_count <= MOST_LAYERS and "S" not in stack.axes


def channel_layers(
    stack: Stack, whole: dict[str, Any], image_id: str
) -> list[LayerData]:
    """Return a named, coloured layer for each channel.

    `whole` places the whole stack. Layers with one `image_id` are channels of one image.
    """
    axis, count, layers = stack.axes.index("C"), stack.channel_count, []
    colours = shown_colours(stack.channel_colours or [""] * count)
    keywords = {
        key: [value for i, value in enumerate(whole[key]) if i != axis]
        for key in ("scale", "translate", "units", "axis_labels")
    }
    for number, (name, colour) in enumerate(
        zip(stack.channel_names or [""] * count, colours, strict=True)
    ):
        name = name or f"channel {number + 1}"
        part = replace(
            stack.at({axis: number}),
            channel_names=[name],
            channel_colours=[colour],
            optics=stack.optics[number : number + 1],
        )
        about = whole["metadata"].get(SOURCE_KEY, {}) | source_metadata(part)
        about |= {"image id": image_id, "image": stack.name}
        about |= {"channel": (axis, number), "channels": count}
        looks = {
            "name": name,
            "rgb": False,
            "multiscale": bool(part.coarser),
            "colormap": _colormap(colour),
            "contrast_limits": contrast(part),
            "blending": "additive",
            # A white channel is usually transmitted light, and would hide the colours.
            "opacity": 0.5 if colour == _WHITE else 1,
            "visible": whole.get("visible", True),
            "metadata": {**whole["metadata"], SOURCE_KEY: about},
        }
        layers.append((_levels(part), keywords | looks, "image"))
    return layers


def _levels(stack: Stack) -> Any:
    return [stack.data, *stack.coarser] if stack.coarser else stack.data


def _colormap(colour: str) -> str:
    return "gray" if colour == _WHITE else f"#{colour.lower()}"


def contrast(stack: Stack) -> tuple[float, float]:
    """Return a range that holds nearly all values of a few planes of each channel."""
    data = (stack.coarser or [stack.data])[-1]
    shown = [a for a in "ZYX" if a in stack.axes][-2:]
    index = []
    for letter, n in zip(stack.axes, data.shape, strict=True):
        if letter in shown:
            index.append(
                slice(max(n - _SAMPLED_EDGE, 0) // 2, (n + _SAMPLED_EDGE) // 2)
            )
        elif letter in "CS":
            index.append(slice(None, None, -(-n // MOST_LAYERS)))
        else:
            index.append(
                slice(n // 6, None, -(-n // 3))
                if letter == "Z"
                else slice(n // 2, n // 2 + 1)
            )
    sample: Array = np.asarray(data[tuple(index)], np.float64)
    values = sample[np.isfinite(sample)]
    if not values.size:
        return 0, 1
    low, high = np.percentile(values, [0.05, 99.95]).tolist()
    return low, high if high > low else max(float(values.max()), low + 1)
