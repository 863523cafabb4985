"""Sentences about the noise, for a reader who knows no statistics."""

from collections.abc import Sequence

import numpy as np

from napari_mind.core.notices import Notice, Part, Remedy
from napari_mind.core.settings import Settings
from napari_mind.noise.audit import Findings
from napari_mind.noise.model import NoiseModel, NoiseWarning

_SOLE = "this image"


def subjects(count: int, names: Sequence[str] = ()) -> list[str]:
    """Return what to call each channel: its name, or its place counted from one."""
    given = names if len(names) == count else [""] * count
    return [
        name or (f"channel {number} of {count}" if count > 1 else _SOLE)
        for number, name in enumerate(given, 1)
    ]


def noise_notice(*parts: Part) -> Notice:
    return Notice(*parts, category=NoiseWarning)


def in_doubt(subject: str, cause: str) -> Notice:
    return noise_notice(
        f"The noise in {subject} is not as expected: {cause}. Until then, compare faint "
        "structures with the raw image before you trust them."
    )


def doubts(noise: Sequence[NoiseModel], names: Sequence[str] = ()) -> list[Notice]:
    """Return a notice for each channel whose noise model fits its sample badly."""
    return [
        in_doubt(subject, model.doubt)
        for subject, model in zip(subjects(len(noise), names), noise, strict=True)
        if model.doubt
    ]


def sample_notices(
    noise: Sequence[NoiseModel], settings: Settings, names: Sequence[str] = ()
) -> list[Notice]:
    """Return the warnings that are known before any tile is solved."""
    patterns = [
        noise_notice(
            f"The planes of {subject} share a fixed pattern, as from a camera's sensor. The "
            "result keeps this pattern.",
            Remedy.REMOVE_DEFECTS,
        )
        for subject, model in zip(subjects(len(noise), names), noise, strict=True)
        if model.pattern and not settings.removes_defects
        # The default denoiser removes the offsets of lines in any case.
        if model.pattern[0] or settings.psfs or not settings.refine
    ]
    silent = [
        noise_notice(
            f"No noise was found in {subject}, so it was not deconvolved. Give a noise level "
            "(sigma), which sets how closely the result must fit the data."
        )
        for subject, model in zip(subjects(len(noise), names), noise, strict=True)
        if settings.psfs and model.kind == "none"
    ]
    return doubts(noise, names) + patterns + silent


def tile_notices(
    findings: Findings, model: NoiseModel, settings: Settings, plane_pixels: int
) -> list[Notice]:
    """Return one tile's warnings. They name no tile, so that Python shows each only once."""
    if model.doubt:
        return []
    if cause := findings.doubt(settings.fits_noise):
        return [in_doubt("a tile", cause)]
    if findings.many_hot(plane_pixels) and not settings.removes_defects:
        kept = "A tile has hot pixels, which were kept."
        return [noise_notice(kept, Remedy.REMOVE_DEFECTS)]
    return []


def noise_found(
    noise: Sequence[NoiseModel],
    fitted: bool,
    names: Sequence[str] = (),
    exact: bool = False,
) -> list[str]:
    """Return a sentence on each channel's noise."""
    return [
        f"{'Found' if fitted else 'Assumed'} {model.describe() if exact else _plainly(model)}"
        + ("." if subject == _SOLE else f" in {subject}.")
        for subject, model in zip(subjects(len(noise), names), noise, strict=True)
    ]


def _plainly(model: NoiseModel) -> str:
    if model.kind == "none":
        return "no noise"
    kind = "photon noise" if model.signal_dependent else "noise"
    level = float(np.median(model.sigma))
    rounded = float(f"{level:.2g}")
    size = f" of about \N{PLUS-MINUS SIGN}{rounded:g} grey levels"
    return kind + (size if level else "")
