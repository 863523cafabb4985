"""Writes the channels' optics into OME-XML, as far as it has elements for them."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from napari_mind.deconvolution.optics.microscope import IMMERSIONS

_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disk": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "bright-field": "BrightField",
    "light-sheet": "SPIM",
    "near-field": "NearFieldScanningOpticalMicroscopy",
    "second-harmonic": "SecondHarmonicGenerationImaging",
    "slit-scanning": "SlitScanConfocal",
    "SIM": "StructuredIllumination",
    "STED": "STED",
    "TIRF": "TIRF",
}
# An index this near to an immersion's usual one gets its name. Oils span 1.51 to 1.53.
_NEAR = 0.015


def add_optics(root: Element, space: str, optics: Sequence[Mapping[str, Any]]) -> None:
    """Describe the first image, in place of any earlier description.

    `space` is the XML namespace in braces, and `optics` has an entry for each channel.
    """
    image = root.findall("{*}Image")[0]
    pixels = image.findall("{*}Pixels")[0]
    for parent, tag in (
        (root, "Instrument"),
        (image, "InstrumentRef"),
        (image, "ObjectiveSettings"),
    ):
        for element in parent.findall(space + tag):
            parent.remove(element)
    for channel, known in zip(pixels.findall("{*}Channel"), optics, strict=False):
        if "kind" in known:
            channel.set("AcquisitionMode", _MODES.get(known["kind"], "Other"))
        for key in ("Emission", "Excitation"):
            if (wavelength := known.get(key.lower(), 0)) > 0:
                channel.set(f"{key}Wavelength", repr(float(wavelength)))
                channel.set(f"{key}WavelengthUnit", "nm")
    aperture = _shared(optics, "numerical_aperture")
    index = _shared(optics, "refractive_index")
    if not (aperture or index):
        return
    instrument = Element(f"{space}Instrument", ID="Instrument:0")
    objective = SubElement(instrument, f"{space}Objective", ID="Objective:0")
    used = Element(f"{space}ObjectiveSettings", ID="Objective:0")
    if aperture:
        objective.set("LensNA", repr(aperture))
    if index:
        used.set("RefractiveIndex", repr(index))
        media = ("air", "water", "glycerol", "oil")  # OME has no name for silicone.
        names = (name for name in media if abs(IMMERSIONS[name] - index) < _NEAR)
        objective.set("Immersion", next(names, "other").capitalize())
    root.insert(list(root).index(image), instrument)
    at = list(image).index(pixels)
    image[at:at] = [Element(f"{space}InstrumentRef", ID="Instrument:0"), used]


def _shared(optics: Sequence[Mapping[str, Any]], key: str) -> float:
    """Return the value on which all channels agree, or zero. An image has one objective."""
    values = {known.get(key, 0) for known in optics}
    return float(values.pop()) if len(values) == 1 else 0
