"""BigDataViewer, which keeps the pixels in an HDF5 file and the rest in an XML file.

It calls each combination of channel, tile, angle and illumination a setup. Setups that
differ only in their channel make one series.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from napari_mind.core.arrays import Shape
from napari_mind.core.stack import Stack
from napari_mind.io.readers.description import Description
from napari_mind.io.readers.hdf5 import volumes
from napari_mind.io.readers.vendors import library
from napari_mind.io.series import Series, series_of

_TIME_POINT, _SETUP = re.compile(r"t\d{5,}"), re.compile(r"s\d{2,}")
# The XML's root element starts within this many bytes.
_OPENING_BYTES = 1024


class _View(NamedTuple):
    """What the channels of one series have in common."""

    place: tuple[str, ...]
    times: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    voxel: tuple[str, ...]
    unit: str


def is_layout_of(file: Any) -> bool:
    return any(map(_TIME_POINT.fullmatch, file)) and any(
        _SETUP.fullmatch(name) and f"{name}/resolutions" in file for name in file
    )


def is_xml(path: Path) -> bool:
    if path.suffix.lower() != ".xml" or not path.is_file():
        return False
    with path.open("rb") as file:
        return b"<SpimData" in file.read(_OPENING_BYTES)


def xml_beside(path: Path) -> Path | None:
    """Return the XML that describes this HDF5 file. One of the same name comes first."""
    for xml in [path.with_suffix(".xml"), *sorted(path.parent.glob("*.xml"))]:
        try:
            if is_xml(xml) and _pixel_file(xml).resolve() == path.resolve():
                return xml
        except (OSError, ValueError, ElementTree.ParseError):
            continue  # It is damaged, or belongs to a data set in another format.
    return None


def xml_series(xml: Path) -> list[Series]:
    if not (path := _pixel_file(xml)).exists():
        raise ValueError(f"its pixels are in {path.name}, which is missing")
    with library("h5py").File(path, "r") as file:
        return [one for stack in stacks(path, file, xml) for one in series_of(stack)]


def _pixel_file(xml: Path) -> Path:
    root = ElementTree.parse(xml).getroot()
    if name := root.findtext("SequenceDescription/ImageLoader/hdf5"):
        return xml.parent / root.findtext("BasePath", ".").strip() / name.strip()
    formats = [loader.get("format") for loader in root.iter("ImageLoader")]
    raise ValueError(
        f"it is a BigDataViewer data set in the format {next(iter(formats), None)!r}, "
        "and only those in HDF5 can be read. Export it as HDF5, OME-Zarr or TIFF"
    )


def stacks(path: Path, file: Any, xml: Path | None) -> list[Stack]:
    root = ElementTree.parse(xml).getroot() if xml else ElementTree.Element("SpimData")
    described = {int(s.findtext("id", "")): s for s in root.iter("ViewSetup")}
    times = defaultdict(list)
    for time in sorted(filter(_TIME_POINT.fullmatch, file), key=_number):
        for setup in filter(_SETUP.fullmatch, volumes.member(file, time)):
            times[setup].append(time)
    views: dict[_View, dict[str, str]] = defaultdict(dict)
    for setup in sorted(times, key=_number):
        about = described.get(_number(setup), ElementTree.Element("ViewSetup"))
        view = _view(file, setup, times[setup], about)
        channel = about.findtext("attributes/channel")
        if channel is None or channel in views[view]:
            view = view._replace(place=(setup,))
        views[view][channel or ""] = setup
    return [
        _stack(path, file, xml, root, view, setups)
        for view, setups in views.items()
        if setups
    ]


def _number(name: str) -> int:
    return int(name[1:])


def _view(file: Any, setup: str, times: list[str], about: ElementTree.Element) -> _View:
    cells = volumes.member(file, f"{times[0]}/{setup}/0/cells")
    # Unless a setup names its type, its counts are unsigned, though stored as signed.
    named = setup in file and "dataType" in file[setup].attrs
    signed = named and np.ravel(file[setup].attrs["dataType"]).astype(str)[0][0] != "u"
    unsigned = cells.dtype.kind == "i" and not signed
    return _View(
        tuple(
            f"{a.tag} {a.text}"
            for a in about.iterfind("attributes/*")
            if a.tag != "channel"
        ),
        tuple(times),
        cells.shape,
        np.dtype(f"u{cells.dtype.itemsize}") if unsigned else cells.dtype,
        tuple(about.findtext("voxelSize/size", "").split()),
        about.findtext("voxelSize/unit", ""),
    )


def _stack(
    path: Path,
    file: Any,
    xml: Path | None,
    root: ElementTree.Element,
    view: _View,
    setups: dict[str, str],
) -> Stack:
    names = [[f"{t}/{setup}/0/cells" for setup in setups.values()] for t in view.times]
    stack, notes = volumes.join_volumes(path, file, names, view.shape, view.dtype), []
    if xml:
        stack = replace(stack, files=[*stack.files, xml])
    else:
        notes.append(
            "its BigDataViewer XML file is missing or damaged, so the voxel size is "
            "unknown, and each channel is a series"
        )
    if len(set(np.diff(list(map(_number, view.times))))) > 1:
        notes.append("some of its time points were not recorded, and are left out")
    if any(_is_registered(root, setup) for setup in setups.values()):
        notes.append("its BigDataViewer registration is left out")
    labels = {
        channel.findtext("id"): channel.findtext("name", "")
        for channel in root.iterfind(".//Attributes/Channel")
    }
    return Description(
        {a: (size, view.unit) for a, size in zip("XYZ", view.voxel, strict=False)},
        # A channel without a name has its number for one.
        names=[labels.get(c, "") if labels.get(c) != c else "" for c in setups],
        notes=notes,
    ).of(stack)


def _is_registered(root: ElementTree.Element, setup: str) -> bool:
    """Tell whether a setup is shifted, rotated or sheared, and not merely scaled."""
    affines = root.iterfind(f".//ViewRegistration[@setup='{_number(setup)}']//affine")
    return any(
        np.array((affine.text or "").split(), float)[
            ~np.eye(3, 4, dtype=bool).ravel()
        ].any()
        for affine in affines
    )
