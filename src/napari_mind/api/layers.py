"""The public function on napari's layers."""

from typing import Any, Unpack

from napari_mind.api.arguments import accepts
from napari_mind.api.keywords import DenoiseKeywords
from napari_mind.core.completion import complete
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import warn
from napari_mind.denoising.task import Denoise
from napari_mind.io import record
from napari_mind.io.inputs import prepare
from napari_mind.io.settings import settings_from
from napari_mind.plugin.layers import result_keywords, stack_of
from napari_mind.plugin.samples import LayerData
from napari_mind.running.runner import InMemory, run


@accepts("denoise")
def denoise_layer(
    layer: Any, *, monitor: Monitor = SILENT, **settings: Unpack[DenoiseKeywords]
) -> list[LayerData]:
    """Denoise a napari image layer, and keep the result in memory.

    The axes and the voxel size come from the layer, unless they are given.

    Parameters
    ----------
    layer
        An Image layer with the raw data. It is not changed.
    monitor
        Receives the progress, and can cancel the run.

    Returns
    -------
    list of (data, keywords, "image")
        The new layer, for `viewer.add_image(data, **keywords)`. It is placed and coloured
        like the raw layer, and its metadata holds the record of the run.

    Raises
    ------
    TypeError
        If the layer is not an Image layer, or a setting is unknown or of the wrong type.
    ValueError
        If a setting does not suit the image, or the result does not fit in memory.
    CancelledError
        If the monitor cancels the run.
    """
    stack, chosen = complete(stack_of(layer), settings_from("denoise", settings))
    image, sink = prepare(Denoise, stack, chosen, monitor), InMemory(stack.data.shape)
    result = run(Denoise.of(image, monitor), image, sink, monitor)
    warn(result.notices)
    keywords = result_keywords(layer, stack, chosen)
    keywords["metadata"][record.KEY] = record.run_record(result.value)
    return [(sink.pixels, keywords, "image")]
