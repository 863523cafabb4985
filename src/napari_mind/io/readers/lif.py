"""Reads Leica LIF, through the `formats` extra."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.readers.description import Description, colour_of_wavelength
from napari_mind.io.readers.optics import optics
from napari_mind.io.readers.vendors import (
    library,
    region_reader,
    stack_of_planes,
    unreadable_series,
)
from napari_mind.io.series import Series, series_of

# The axes of emission and of excitation wavelengths.
_SWEEPS = ("\N{GREEK SMALL LETTER LAMDA}", "\N{GREEK CAPITAL LETTER LAMDA}")
_COLOURS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
    "Gray": "FFFFFF",
}


def series(path: Path) -> list[Series]:
    found: list[Series] = []
    with library("liffile").LifFile(path) as file:
        notes = [
            f"{image.name!r} holds raw lifetime data, and is left out"
            for image in file.images
            if image.is_flim
        ]
        for number, image in enumerate(file.images):
            if image.is_flim:
                continue
            try:
                found += series_of(replace(_stack(path, number, image), notes=notes))
            except ValueError as cause:
                found.append(partial(unreadable_series, cause))
    return found


def _stack(path: Path, number: int, image: Any) -> Stack:
    block = image.memory_block
    if block.offset + block.size > path.stat().st_size or block.size < image.nbytes:
        raise ValueError("it is truncated")
    leading = image.ndim - len(image.frames.frame_dims)
    opener = partial(_open, path, number, leading)
    stack = stack_of_planes(path, opener, image.sizes, image.dtype, leading)
    spacings, origins = {}, {}
    for letter, at in image.coords.items():
        if len(at) > 1:
            unit = "s" if letter == "T" else "m"
            spacings[letter] = (np.ptp(at) / (len(at) - 1), unit)
            origins[letter] = (round(at[0], 15), unit)
    channels = "./Data/Image/ImageDescription/Channels/ChannelDescription"
    names = [c.get("LUTName", "") for c in image.xml_element.iterfind(channels)]
    colours = [_COLOURS.get(name, "") for name in names]
    if "C" not in stack.axes and (
        sweep := next((a for a in _SWEEPS if a in stack.axes), "")
    ):
        stack = replace(stack, axes=stack.axes.replace(sweep, "C"))
        wavelengths = [1e9 * metres for metres in image.coords.get(sweep, ())]
        names = [f"{n:.4g} nm" for n in wavelengths]
        colours = list(map(colour_of_wavelength, wavelengths))
    channel_optics = [_optics(image.xml_element)] * stack.channel_count
    about = Description(spacings, origins, names, colours, optics=channel_optics)
    return about.of(replace(stack, name=image.name))


def _optics(image: Any) -> dict[str, Any]:
    if (setting := image.find(".//*[@NumericalAperture]")) is None:
        return {}
    depleted = image.find(".//*[@IsSTEDActive='1']") is not None
    return optics(
        ["STED" if depleted else setting.tag],
        [setting.get("Immersion"), setting.get("ObjectiveName")],
        pinhole=setting.get("PinholeAiry"),
        numerical_aperture=setting.get("NumericalAperture"),
        refractive_index=setting.get("RefractionIndex"),
    )


def _open(path: Path, number: int, leading: int) -> Callable[[Region], Array]:
    resources = ExitStack()
    image = resources.enter_context(library("liffile").LifFile(path)).images[number]

    def read_plane(place: Shape) -> Array:
        return image.frame(**dict(zip(image.dims, place, strict=False)))

    return region_reader(resources, read_plane, leading)
