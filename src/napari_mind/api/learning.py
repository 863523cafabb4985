"""The public function that learns a model of a specimen."""

from typing import Any, Unpack

from napari_mind.api.arguments import accepts, warn_of_guess
from napari_mind.api.keywords import LearnKeywords
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import warn
from napari_mind.core.settings import LEARNING_SECONDS, positive
from napari_mind.denoising.learning.learner import evenly_chosen
from napari_mind.denoising.learning.model import LearnedModel
from napari_mind.io.inputs import complete_input
from napari_mind.io.reading import read
from napari_mind.io.settings import settings_from
from napari_mind.jobs.learning import is_named, learn_from, listed_images


@accepts("learn")
def learn(
    images: Any,
    *,
    seconds: float = LEARNING_SECONDS,
    monitor: Monitor = SILENT,
    **settings: Unpack[LearnKeywords],
) -> LearnedModel:
    """Train a small neural network on noisy images of one kind of specimen.

    No clean images are needed. The network learns what the default gets wrong on this
    specimen, and is then scored on pixels that it did not learn from.
    See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    images : array, path or list
        An image in any form that `denoise` takes, the path of a file or a folder, or a list
        of these. Only a sample of limited size is read. Give the same `joint_axes` that you
        will denoise with.
    seconds
        The approximate time limit. A small image needs less. If the time does not run out,
        the same images give the same model on the same computer.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    LearnedModel
        Pass it to `denoise` as `model`. Its `summary()` says how much it helped, and
        `save(path)` writes it to a file.

    Raises
    ------
    ImportError
        If PyTorch is missing. It comes with the extra `learn`.
    OSError
        If a file cannot be read.
    ValueError
        If the images have no noise, are too small, or differ in their axes or channels.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly.
    """
    chosen, seconds = settings_from("learn", settings), positive("seconds", seconds)
    inputs = [
        complete_input(read(image) if is_named(image) else image, chosen)
        for image in evenly_chosen(listed_images(images))
    ]
    for stack, _ in inputs:
        warn_of_guess(stack)
    result = learn_from(inputs, seconds, monitor)
    warn(result.notices)
    return result.value
