"""Turns what a file says of its microscope into an entry of `Stack.optics`."""

import re
from collections.abc import Iterable
from typing import Any

from napari_mind.core import units
from napari_mind.deconvolution.optics.microscope import IMMERSIONS, WITH_PINHOLE

# For each kind, the words that OME, Zeiss, Nikon, Leica and Imaris have for it, in lower
# case and with letters only. The first kind that matches wins, since a file may call an
# Airyscan or a transmitted-light channel confocal as well.
_KINDS = {
    "bright-field": r"brightfield|^transmit|^phase|^dic$|dicontrast|darkfield|hoffman",
    "STED": r"^sted",
    "Airyscan": r"airyscan",
    "SIM": r"^i?sim$|structuredillumination|^vcs$|^dsd",
    "photon-reassignment": r"^sora$|^livesr$|^rcm$",
    "light-sheet": r"spim|lightsheet",
    "localisation": r"^palm$|^storm$",
    "near-field": r"nearfield",
    "second-harmonic": r"secondharmonic",
    "slit-scanning": r"slit",
    "TIRF": r"^tirf|totalinternalreflection",
    "two-photon": r"multiphoton|twophoton",
    "spinning-disk": r"spinningdis[ck]|sweptfield",
    "confocal": r"confocal",
    "widefield": r"widefield",
}
# How immersions are named, also within an objective's name such as "Plan Apo 60x WI".
_MEDIA = {
    "silicone": r"\bsil(icone?)?\b|\bsilicone?oil",
    "oil": r"\boil",
    "glycerol": r"\bgly",
    "water": r"\bwater|\bwi?\b",
    "air": r"\b(air|dry)\b",
}


def optics(
    modes: Iterable[Any] = (), media: Iterable[Any] = (), **numbers: Any
) -> dict[str, Any]:
    """Return a channel's optics.

    Parameters
    ----------
    modes
        The file's words for how the channel was acquired.
    media
        Texts that may name the immersion, the most reliable first.
    numbers
        The entries of `Stack.optics`, as the file spells them.
    """
    found: dict[str, Any] = {k: n for k, v in numbers.items() if (n := units.number(v))}
    words = [re.sub("[^a-z]", "", str(mode).lower()) for mode in modes]
    for kind, pattern in _KINDS.items():
        if any(re.search(pattern, word) for word in words):
            found["kind"] = kind
            break
    if found.get("kind") not in WITH_PINHOLE:
        found.pop("pinhole", None)
    stated, named = found.pop("refractive_index", 0), _named_index(media)
    # Nikon's software writes an index of one wherever it was not told another.
    for index in (named, stated) if stated == 1 else (stated, named):
        if index > found.get("numerical_aperture", 0):
            found["refractive_index"] = index
            break
    return found


def with_disk_pinhole(
    found: dict[str, Any], micrometres: Any, magnification: Any
) -> dict[str, Any]:
    """Add a spinning disk's pinhole in Airy units, given its diameter on the disk.

    A disk lies in the objective's image plane. A point scanner magnifies further, by a
    factor that files do not give, so its pinhole cannot be converted.
    """
    diameter, factor = units.number(micrometres), units.number(magnification)
    wavelength, aperture = found.get("emission"), found.get("numerical_aperture")
    if (
        found.get("kind") == "spinning-disk"
        and diameter
        and factor
        and wavelength
        and aperture
    ):
        airy = 1.22e-3 * wavelength / aperture
        return found | {"pinhole": round(diameter / factor / airy, 3)}
    return found


def _named_index(media: Iterable[Any]) -> float:
    """Return the index of the first immersion that is named, or zero."""
    for text in media:
        words = re.sub("[^a-z]+", " ", str(text).lower())
        for medium, pattern in _MEDIA.items():
            if re.search(pattern, words):
                return IMMERSIONS[medium]
    return 0
