"""Reads Nikon ND2, through the `formats` extra."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.readers.description import Description, colour, interval
from napari_mind.io.readers.optics import optics, with_disk_pinhole
from napari_mind.io.readers.vendors import library, region_reader, stack_of_planes
from napari_mind.io.series import Series, series_of

# The times of so many frames tell the interval.
_TIMED_FRAMES = 64


def series(path: Path) -> list[Series]:
    with library("nd2").ND2File(path) as file:
        sizes = dict(file.sizes)
        leading = sum(letter not in "CYXS" for letter in sizes)
        stack = stack_of_planes(
            path, partial(_open, path, leading), sizes, file.dtype, leading
        )
        about, parts = _describe(file), series_of(stack)
        others = {a: n for a, n in sizes.items() if a not in "TCZYXS"}
        places = [
            dict(zip(others, at, strict=True)) for at in np.ndindex(*others.values())
        ]
        return [
            partial(_described, part, about | _stage(file, place))
            for part, place in zip(parts, places, strict=True)
        ]


def _described(part: Series, about: Description) -> Stack:
    return about.of(part())


def _plane_metadata(file: Any, place: dict[str, int]) -> Any:
    loops = {a: n for a, n in file.sizes.items() if a not in "CYXS"}
    at = [place.get(a, 0) for a in loops]
    number = int(np.ravel_multi_index(at, list(loops.values()))) if loops else 0
    return file.frame_metadata(number).channels[0]


def _stage(file: Any, place: dict[str, int]) -> Description:
    if file.is_legacy:
        return Description()
    stage = zip(
        "XYZ", _plane_metadata(file, place).position.stagePositionUm, strict=True
    )
    return Description(origins={a: (at, "um") for a, at in stage})


def _calibrated(file: Any) -> tuple[bool, bool, bool]:
    """Tell which of X, Y and Z have a size, in a file that does not say so itself.

    The library gives exactly 1 for a size that is missing.
    """
    x, y, z = file.voxel_size()
    has_z_spacing = any(
        loop.type == "ZStackLoop" and abs(loop.parameters.stepUm) == abs(z)
        for loop in file.experiment
    )
    return 0 < x != 1, 0 < y != 1, has_z_spacing or z != 1


def _describe(file: Any) -> Description:
    channels = [] if file.is_legacy else file.metadata.channels or []
    known = channels[0].volume.axesCalibrated if channels else _calibrated(file)
    voxel = zip("XYZ", file.voxel_size(), known, strict=True)
    spacings = {
        a: (size, "um") for a, size, given in voxel if given and a in file.sizes
    }
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            period = getattr(loop.parameters, "periods", [loop.parameters])[0]
            frames = range(
                min(file.sizes.get("T", 0), _TIMED_FRAMES) if channels else 0
            )
            times = [
                _plane_metadata(file, {"T": t}).time.relativeTimeMs for t in frames
            ]
            spacings["T"] = (
                interval(times, period.periodMs or period.periodDiff.avg),
                "ms",
            )
    return Description(
        spacings,
        names=[one.channel.name for one in channels],
        colours=[colour(*one.channel.color[:3]) for one in channels],
        optics=[_optics(one.microscope, one.channel) for one in channels],
    )


def _optics(microscope: Any, channel: Any) -> dict[str, Any]:
    found = optics(
        microscope.modalityFlags,
        [microscope.objectiveName],
        numerical_aperture=microscope.objectiveNumericalAperture,
        refractive_index=microscope.immersionRefractiveIndex,
        emission=channel.emissionLambdaNm,
        excitation=channel.excitationLambdaNm,
    )
    return with_disk_pinhole(
        found, microscope.pinholeDiameterUm, microscope.objectiveMagnification
    )


def _open(path: Path, leading: int) -> Callable[[Region], Array]:
    resources = ExitStack()
    file = resources.enter_context(library("nd2").ND2File(path))

    def read_plane(place: Shape) -> Array:
        number = np.ravel_multi_index(place, file.shape[:leading]) if place else 0
        return np.array(file.read_frame(int(number))).reshape(file.shape[leading:])

    return region_reader(resources, read_plane, leading)
