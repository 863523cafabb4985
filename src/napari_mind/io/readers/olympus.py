"""Reads Olympus FluoView's OIF and OIB, through the `formats` extra."""

import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core import units
from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import lazy
from napari_mind.io.readers.description import Description, colour_of_wavelength
from napari_mind.io.readers.vendors import library, region_reader
from napari_mind.io.series import Series, series_of


def series(path: Path) -> list[Series]:
    with library("oiffile").OifFile(path) as file:
        stacks = [_stack(path, file, list(names)) for names in file.series]
    return [one for stack in stacks for one in series_of(stack)]


def _stack(path: Path, file: Any, names: list[str]) -> Stack:
    """Each plane is a TIFF with a name such as s_C001Z002T003.tif."""
    places = [re.findall(r"([A-Z])(\d+)", name.rpartition("s_")[2]) for name in names]
    numbers = {
        tuple(int(n) for _, n in place): name
        for place, name in zip(places, names, strict=True)
    }
    along = [sorted(set(values)) for values in zip(*numbers, strict=True)]
    counts = tuple(map(len, along))
    letters = "".join(letter for letter, _ in places[0])
    axes = _axes(file.mainfile)
    for letter, count in zip(letters, counts, strict=True):
        if letter in "ZT" and count < (
            promised := int(axes.get(letter, {}).get("MaxSize", 0))
        ):
            raise ValueError(f"it has {count} of its {promised} planes along {letter}")
    if math.prod(counts) != len(names):
        raise ValueError("some of its planes are missing")
    plane = file.asarray(names[0])
    ordered = [numbers[place] for place in sorted(numbers)]
    opener = partial(_open, path, ordered, counts)
    data = lazy(
        path,
        opener,
        counts + plane.shape,
        plane.dtype,
        (1,) * len(counts) + plane.shape,
    )
    # A line scan's rows are times or depths. Its reference picture is a plain image.
    rows = "Y" if "R" in letters else file.axes[-2:-1] or "Y"
    letters = letters if "C" in letters else letters.replace("L", "C")
    folder = path.with_name(f"{path.name}.files")
    stack = Stack(
        data,
        f"{letters}{rows}XS"[: data.ndim],
        files=[path, *[folder] * folder.exists()],
    )
    idle = {axis: 0 for axis, count in enumerate(counts) if count == 1}
    return _describe(file.mainfile, axes).of(stack.at(idle))


def _axes(settings: Any) -> dict[str, Any]:
    sections = (settings.get(f"Axis {n} Parameters Common", {}) for n in range(9))
    return {section.get("AxisCode"): section for section in sections}


def _describe(settings: Any, axes: dict[str, Any]) -> Description:
    image, spacings = settings.get("Reference Image Parameter", {}), {}
    for letter, side in (("X", "Width"), ("Y", "Height")):
        spacings[letter] = (image.get(f"{side}ConvertValue"), image.get(f"{side}Unit"))
    for letter, unit in (("Z", "nm"), ("T", "ms")):
        axis = axes.get(letter, {})
        if (gaps := int(axis.get("MaxSize", 0)) - 1) > 0:
            start, end = (
                units.number(axis.get(f"{e}Position")) or 0 for e in ("Start", "End")
            )
            spacings[letter] = (
                (end - start) / gaps or axis.get("Interval"),
                axis.get("PixUnit", unit),
            )
    sections = (settings.get(f"Channel {n} Parameters") for n in range(1, 17))
    channels = [section for section in sections if section]
    dyes = [
        str(c.get("DyeName", "")).replace("(null)", "") or c.get("CH Name", "")
        for c in channels
    ]
    wavelengths = [units.number(c.get("EmissionWavelength")) or 0 for c in channels]
    return Description(
        spacings, names=dyes, colours=list(map(colour_of_wavelength, wavelengths))
    )


def _open(path: Path, names: list[str], counts: Shape) -> Callable[[Region], Array]:
    resources = ExitStack()
    file = resources.enter_context(library("oiffile").OifFile(path))

    def read_plane(place: Shape) -> Array:
        return file.asarray(
            names[int(np.ravel_multi_index(place, counts)) if place else 0]
        )

    return region_reader(resources, read_plane, len(counts))
