"""Reads a TIFF's pixels, and asks each dialect for its metadata."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile
import zarr

from napari_mind.core.arrays import Array, Region
from napari_mind.core.stack import Stack
from napari_mind.io import record, supplement
from napari_mind.io.lazy import Mapped, lazy
from napari_mind.io.readers.description import Description
from napari_mind.io.readers.tiff import (
    dialects,
    metaseries,
    ome,
    resolution,
    scanimage,
    structure,
)
from napari_mind.io.series import UNLABELLED, Series, series_of

# A larger page is read by its own strips or tiles.
_PAGE_BYTES = 64 * 2**20
# Beyond this, old ScanImage's offsets overflow, and tifffile finds the pages by their pitch.
_LARGEST_OFFSET = 2**31


def series(path: Path) -> list[Series]:
    options, companion = _how_to_open(path)
    with tifffile.TiffFile(path, **options) as file:
        structure.require_promised_planes(file)
        about = dialects.describe(file)
        if companion and not companion.exists():
            about |= Description(
                notes=[f"its companion file {companion.name} is missing"]
            )
        elif file.is_ome and file.series[0].kind not in ("ome", "mmstack"):
            about |= Description(notes=["its OME metadata does not fit its pixels"])
        xml = file.series[0].kind in ("ome", "mmstack") and file.ome_metadata
        root = ElementTree.fromstring(xml) if xml else ElementTree.Element("OME")
        found: list[Series] = []
        for number, pages in enumerate(file.series):
            if number and pages.keyframe.is_reduced:
                continue
            stack = _pixels(path, options, file, number)
            if "omexml" in options and companion:
                stack = replace(stack, files=[*stack.files, companion])
            own = resolution.describe(pages.keyframe) | about
            if pages.keyframe.is_scanimage and pages.keyframe.ndim == 2:
                stack, more = scanimage.arranged(stack, file)
                own |= more
            elif file.is_metaseries:
                stack, more = metaseries.arranged(stack, file)
                own |= more
            parts = series_of(own.of(stack))
            for position, part in enumerate(parts):
                # Micro-Manager's positions are one series, but each has its OME image.
                image = position if pages.kind == "mmstack" else number
                found.append(
                    partial(_with_ome, part, own, root, image) if xml else part
                )
    return found


def companion_series(path: Path) -> list[Series]:
    return series(ome.first_member(path))


def _how_to_open(path: Path) -> tuple[dict[str, Any], Path | None]:
    """Return the keywords with which tifffile sees the whole recording, and any companion."""
    # By default, tifffile finds ScanImage's pages by a rule that misses the last one.
    options: dict[str, Any] = {"is_scanimage": False}
    with tifffile.TiffFile(path, **options) as file:
        old = len(file.pages) and file.pages.first.is_scanimage and not file.is_bigtiff
        if old and file.filehandle.size >= _LARGEST_OFFSET:
            return {}, None
        structure.require_whole_directory(file)
        if not len(file.pages):
            raise ValueError("it holds no image")
        companion = ome.companion_of(path, file.ome_metadata or "")
        if companion and companion.exists():
            options["omexml"] = ome.xml_in(companion)
        elif file.is_shaped and len(file.series) == len(file.pages) > 1:
            # Frames that were appended one by one are each described as a whole image.
            kinds = {(s.shape, s.dtype, s.name) for s in file.series}
            options["is_shaped"] = len(kinds) > 1
    return options, companion


def _with_ome(
    part: Series, about: Description, root: ome.Element, number: int
) -> Stack:
    if images := ome.images(root):
        image = images[min(number, len(images) - 1)]
        about |= dialects.attempted("OME", partial(ome.describe, root, image))
    stack = about.of(replace(part(), record=ome.annotation(root, record.KEY), notes=()))
    return supplement.restore(ome.annotation(root, supplement.KEY), stack)


def _pixels(
    path: Path, options: dict[str, Any], file: tifffile.TiffFile, number: int
) -> Stack:
    found, files = file.series[number], {path}
    if found.dataoffset is not None and found.parent is file and not found.is_multifile:
        dtype = found.dtype.newbyteorder(file.byteorder)
        data = Mapped(path, found.dataoffset, found.shape, dtype).lazy()
    else:
        for page in found.pages:
            structure.require_pixels(page)
        files = {Path(page.parent.filehandle.path) for page in found.pages if page}
        mode = "page" if found.keyframe.nbytes <= _PAGE_BYTES else "strile"
        with found.aszarr(level=0, chunkmode=mode) as store:
            chunks = list(zarr.open_array(store, mode="r").chunks)
        rows = found.axes.find("Y")
        chunks[rows] *= max(2**18 // math.prod(chunks), 1)
        opener = partial(_open, path, options, number, mode)
        data = lazy(path, opener, found.shape, found.dtype, tuple(chunks))
    axes = found.axes.replace("I", UNLABELLED)
    if "C" not in axes:
        axes = axes.replace("E", "C", 1)  # Wavelengths.
    return Stack(data, axes, name=found.name, files=sorted(files))


def _open(
    path: Path, options: dict[str, Any], number: int, mode: str
) -> Callable[[Region], Array]:
    store = tifffile.imread(
        path, series=number, level=0, aszarr=True, chunkmode=mode, **options
    )
    return zarr.open_array(store, mode="r").__getitem__  # type: ignore[return-value]
