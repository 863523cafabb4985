"""OME-TIFF's XML."""

import json
from dataclasses import replace
from xml.etree import ElementTree

from napari_mind.io import record
from napari_mind.io.stack import Stack


def described(stack: Stack, xml: str, number: int) -> Stack:
    root = ElementTree.fromstring(xml)
    images = [
        i
        for i in root.findall("{*}Image")
        if i.find("{*}Pixels/{*}TiffData") is not None
    ]
    image = images[min(number, len(images) - 1)]
    pixels = image.findall("{*}Pixels")[0]
    steps = {
        a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um"))
        for a in "ZYX"
    }
    step, unit = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
    if not step and "T" in stack.axes:
        first = [
            p
            for p in pixels.findall("{*}Plane[@DeltaT]")
            if p.get("TheZ") == p.get("TheC") == "0"
        ]
        if len(first) > 1:
            times = [float(plane.attrib["DeltaT"]) for plane in first]
            step, unit = (
                str((max(times) - min(times)) / (len(times) - 1)),
                first[0].get("DeltaTUnit", "s"),
            )
    names = [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    kept = root.findtext(f".//{{*}}M[@K='{record.KEY}']")
    return replace(
        stack.with_steps(steps | {"T": (step, unit)}),
        channel_names=names if any(names) else (),
        record=json.loads(kept) if kept else None,
    )
