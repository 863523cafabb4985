"""What learning takes as its images: arrays, stacks, files and folders, or lists of them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_mind.base.locations import Location, located
from napari_mind.io.jobs.naming import RESULT_TAG
from napari_mind.io.reading import images_in, is_folder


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
    path = located(name)
    if join or not (isinstance(path, Path) and is_folder(path)):
        return [path]
    # Results usually lie beside their inputs, and have no noise to learn from.
    if not (files := [one for one in images_in(path) if RESULT_TAG not in one.name]):
        raise ValueError(f"There is no raw image in {path}.")
    return files
