"""The reader and the writer that napari calls. Unlike napari's own, they keep the metadata."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_mind.core.locations import Location, Url, as_location
from napari_mind.core.notices import warn
from napari_mind.io.readers import READERS
from napari_mind.io.readers.hdf5 import bigdataviewer
from napari_mind.io.reading import is_image, remarks
from napari_mind.jobs.images import image_target
from napari_mind.jobs.saving import save
from napari_mind.plugin.display import series_in, whole_layer
from napari_mind.plugin.host import require_supported_napari
from napari_mind.plugin.layers import placement_note, stack_from
from napari_mind.plugin.samples import LayerData


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return (
        _read_layers if isinstance(path, str) and _is_ours(as_location(path)) else None
    )


def _is_ours(path: Location) -> bool:
    if isinstance(path, Url):
        # A single file at a URL is left to napari's own reader.
        return path.suffix.lower() not in {*READERS, ".xml"} - {".zarr"}
    return is_image(path) or bigdataviewer.is_xml(path)


def _read_layers(path: str) -> list[LayerData]:
    require_supported_napari()
    stacks = series_in(path)
    warn(dict.fromkeys(remark for stack in stacks for remark in remarks(stack)))
    return [whole_layer(stack, series) for series, stack in enumerate(stacks)]


def write_layer(path: str, data: Any, keywords: dict[str, Any]) -> Sequence[str]:
    """Save an image layer. napari's dialog has already asked about replacing a file."""
    require_supported_napari()
    stack = stack_from(data[0] if keywords["multiscale"] else data, keywords)
    save(stack, image_target(Path(path), stack.files, overwrite=True))
    if dropped := placement_note(keywords):
        warnings.warn(dropped, stacklevel=2)
    return [path]
