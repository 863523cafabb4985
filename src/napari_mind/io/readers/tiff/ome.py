"""OME-TIFF's XML, also where it lies in a companion file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_mind.core import units
from napari_mind.io.readers.description import Description, colour, interval
from napari_mind.io.readers.optics import optics, with_disk_pinhole

Element = ElementTree.Element


def companion_of(path: Path, xml: str) -> Path | None:
    """Return the file that holds the XML, if this one holds only pixels."""
    if "BinaryOnly" not in xml:
        return None
    link = ElementTree.fromstring(xml).find("{*}BinaryOnly")
    return None if link is None else path.parent / link.get("MetadataFile", "")


def xml_in(path: Path) -> str:
    if path.suffix.lower() in (".ome", ".xml"):
        return ElementTree.tostring(ElementTree.parse(path).getroot(), "unicode")
    return str(tifffile.tiffcomment(path) or "")


def first_member(companion: Path) -> Path:
    link = ElementTree.parse(companion).find(".//{*}TiffData/{*}UUID[@FileName]")
    if link is None:
        raise ValueError("it names no TIFF file")
    return companion.parent / link.attrib["FileName"]


def images(root: Element) -> list[Element]:
    return root.findall("{*}Image/{*}Pixels/{*}TiffData/../..")


def annotation(root: Element, key: str) -> Any:
    text = root.findtext(f".//{{*}}M[@K='{key}']")
    return json.loads(text) if text else None


def describe(root: Element, image: Element) -> Description:
    pixels = image.findall("{*}Pixels")[0]
    spacings: dict[str, tuple[Any, Any]] = {
        a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um"))
        for a in "ZYX"
    }
    planes = sorted(
        (
            p
            for p in pixels.findall("{*}Plane")
            if p.get("TheZ") == p.get("TheC") == "0"
        ),
        key=lambda plane: int(plane.get("TheT", 0)),
    )
    times = list(_seconds(planes, "DeltaT"))
    time_interval = interval(times, next(_seconds([pixels], "TimeIncrement"), None))
    first = planes[0].attrib if planes else {}
    origins: dict[str, tuple[Any, Any]] = {
        a: (first.get(f"Position{a}"), first.get(f"Position{a}Unit", "um"))
        for a in "ZYX"
    }
    channels = pixels.findall("{*}Channel")
    return Description(
        spacings | {"T": (time_interval, "s")},
        origins | {"T": (times[0] if times else None, "s")},
        [channel.get("Name") or channel.get("Fluor", "") for channel in channels],
        # A signed number, with alpha in its lowest byte.
        [colour(*(int(c.get("Color", 0)) % 2**32).to_bytes(4)[:3]) for c in channels],
        optics=[_optics(root, image, channel) for channel in channels],
    )


def _optics(root: Element, image: Element, channel: Element) -> dict[str, Any]:
    used = next((one.attrib for one in image.findall("{*}ObjectiveSettings")), {})
    objectives = [one.attrib for one in root.findall("{*}Instrument/{*}Objective")]
    named = [
        objective for objective in objectives if objective.get("ID") == used.get("ID")
    ]
    objective = (named or (objectives if len(objectives) == 1 else []) or [{}])[0]
    wavelengths = {}
    for key in ("Emission", "Excitation"):
        unit = units.factor("X", channel.get(f"{key}WavelengthUnit", "nm")) or 0
        length = units.number(channel.get(f"{key}Wavelength")) or 0
        wavelengths[key.lower()] = round(1000 * unit * length, 6)
    found = optics(
        map(channel.get, ("AcquisitionMode", "ContrastMethod", "IlluminationType")),
        [used.get("Medium"), objective.get("Immersion"), objective.get("Model")],
        numerical_aperture=objective.get("LensNA"),
        refractive_index=used.get("RefractiveIndex"),
        **wavelengths,
    )
    unit = units.factor("X", channel.get("PinholeSizeUnit", "um")) or 0
    diameter = unit * (units.number(channel.get("PinholeSize")) or 0)
    return with_disk_pinhole(found, diameter, objective.get("NominalMagnification"))


def _seconds(elements: list[Element], key: str) -> Iterator[float]:
    for element in elements:
        if (value := units.number(element.get(key))) is not None:
            unit = element.get(f"{key}Unit", "s")
            if not (factor := units.factor("T", unit)):
                raise ValueError(f"{unit!r} is no unit of time")
            yield value * factor
