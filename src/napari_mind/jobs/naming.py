"""Finds a batch's inputs, and names their outputs."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from napari_mind.core.locations import Location, Url
from napari_mind.io.reading import images_in, is_folder, is_image, stem

SUFFIXES = {"tiff": ".ome.tif", "zarr": ".ome.zarr"}
#: The text that is added to the name of a result.
RESULT_TAG = "_denoised"
# What `output_of_part` adds for a series, or for a plate's field.
_PART = re.compile(r"_(series\d+|[^\W_]+-[^\W_]+-\w+)(?=\.ome\.\w+$)")


def nested_images(top: Path, output: Path) -> list[Path]:
    """Return the images in a folder's subfolders, without results and unfinished jobs."""
    found = []
    for folder in sorted(top.iterdir()):
        skipped = folder.name.startswith(".") or folder.suffix == ".partial"
        # A link may lead back to a folder above it.
        if skipped or not is_folder(folder) or folder.is_symlink():
            continue
        if folder.resolve() != output.resolve():
            with contextlib.suppress(PermissionError):
                found += [p for p in images_in(folder) if RESULT_TAG not in p.name]
                found += nested_images(folder, output)
    return found


def outputs_for(
    inputs: Sequence[Location],
    folder: Path,
    suffix: str,
    join: bool = False,
    subfolders: bool = False,
) -> dict[Location, Path]:
    """Return each input's output. Inputs of the same name keep their outputs apart.

    With `subfolders`, the outputs lie in subfolders of the same names.
    """
    if folder.is_file() or is_image(folder):
        raise ValueError(
            f"With several inputs the output is a folder, and {folder} is not."
        )
    places: dict[Location, Path] = {}
    for path in inputs:
        if join or isinstance(path, Url) or not is_folder(path):
            places[path] = folder
            continue
        for image in images_in(path) + (
            nested_images(path, folder) if subfolders else []
        ):
            places[image] = folder / image.parent.relative_to(path)
    if not places:
        raise ValueError(f"There is no image in {', '.join(map(str, inputs))}.")
    taken, jobs = Counter[str](), {}
    for source, place in places.items():
        name = source.resolve().name if is_folder(source) else stem(source)
        taken[key := str(place / name).lower()] += 1
        number = f"_{taken[key]}" if taken[key] > 1 else ""
        jobs[source] = place / f"{name}{RESULT_TAG}{number}{suffix}"
    outputs = {path.resolve() for path in jobs.values()}
    return {
        source: path
        for source, path in jobs.items()
        if outputs.isdisjoint(
            (source.resolve(), (source.parent / _PART.sub("", source.name)).resolve())
        )
    }


def output_of_part(output: Path, part: str) -> Path:
    """Return the output of one of a file's images, such as "series 03" or "B/3/0"."""
    name, added = stem(output), part.replace(" ", "").replace("/", "-")
    return output.with_name(f"{name}_{added}{output.name.removeprefix(name)}")
