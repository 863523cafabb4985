"""What learning takes as its images: arrays, stacks, files and folders, or lists of them."""

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_mind.core.locations import Location, as_location
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.denoising.learning.learner import learn_model, require_learnable
from napari_mind.denoising.learning.model import LearnedModel
from napari_mind.io.inputs import prepare
from napari_mind.io.reading import images_in, is_folder
from napari_mind.jobs.naming import RESULT_TAG
from napari_mind.running.task import Result, Task


def listed_images(images: Any, join: bool = False) -> list[Any]:
    """Return each image, or the location of its file. Nothing is read.

    A list holds several images if it has arrays or paths. A list of lists is one image.
    """
    several = isinstance(images, list | tuple) and not any(
        isinstance(item, list | tuple | int | float) for item in images
    )
    found: list[Any] = []
    for item in images if several else [images]:
        found += _files(item, join) if is_named(item) else [item]
    return found


def is_named(image: Any) -> bool:
    return isinstance(image, str | os.PathLike | Location)


def _files(name: Any, join: bool) -> Sequence[Location]:
    path = as_location(name)
    if join or not (isinstance(path, Path) and is_folder(path)):
        return [path]
    # Results usually lie beside their inputs, and have no noise to learn from.
    if not (files := [one for one in images_in(path) if RESULT_TAG not in one.name]):
        raise ValueError(f"There is no raw image in {path}.")
    return files


def learn_from(
    images: Sequence[tuple[Stack, Settings]], seconds: float, monitor: Monitor
) -> Result[LearnedModel]:
    """Learn one model from images that are each completed with their settings."""
    end = time.monotonic() + seconds
    require_learnable(
        [Task.layout(stack.data.shape, settings) for stack, settings in images]
    )
    prepared = [prepare(None, stack, settings, monitor) for stack, settings in images]
    return learn_model(prepared, seconds, end, monitor)
