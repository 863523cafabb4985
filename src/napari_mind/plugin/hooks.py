"""The reader and the writer that napari calls. Unlike its own, they keep the metadata."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_mind.io import record
from napari_mind.io.jobs.output import Target
from napari_mind.io.jobs.saving import save
from napari_mind.io.reading import is_image, read
from napari_mind.io.stack import Stack
from napari_mind.plugin.layers import SOURCE_KEY, described, stack_from
from napari_mind.plugin.samples import LayerData

# Of a plate or a long series, only this many images become layers.
_MOST_LAYERS = 16


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return _read_layers if isinstance(path, str) and is_image(Path(path)) else None


def _read_layers(path: str) -> list[LayerData]:
    first = read(path)
    others = [read(path, n) for n in range(1, min(first.series_count, _MOST_LAYERS))]
    return [_layer(stack, series) for series, stack in enumerate([first, *others])]


def _layer(stack: Stack, series: int) -> LayerData:
    rgb = stack.axes[-1] == "S" and stack.data.shape[-1] in (3, 4)
    letters = stack.axes[:-1] if rgb else stack.axes
    sizes = dict(zip(stack.axes, stack.voxel_size(), strict=True))
    length = next((unit for a, unit in stack.units.items() if a != "T"), "pixel")
    metadata = {SOURCE_KEY: described(stack) | {"series": series}}
    keywords = {
        "name": stack.name,
        "rgb": rgb,
        "multiscale": bool(stack.coarser),
        "axis_labels": tuple(letters.lower()),
        "scale": [sizes[a] if a in "ZYX" else stack.spacing.get(a, 1) for a in letters],
        "translate": [stack.origin.get(a, 0) for a in letters],
        "units": [
            stack.units.get(a, length if a in "YX" else "pixel") for a in letters
        ],
        "metadata": metadata
        | ({record.KEY: dict(stack.record)} if stack.record else {}),
        "visible": series == 0,
    }
    return (
        [stack.data, *stack.coarser] if stack.coarser else stack.data,
        keywords,
        "image",
    )


def write_layer(path: str, data: Any, keywords: dict[str, Any]) -> Sequence[str]:
    """Save an image layer. napari's dialog has already asked about replacing a file."""
    stack = stack_from(data[0] if keywords["multiscale"] else data, keywords)
    save(stack, Target(Path(path), stack.files, overwrite=True))
    return [path]
