"""Settings whose point-spread functions may be files, stacks or xarrays."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.io.inputs import labelled
from napari_mind.io.stack import Stack
from napari_mind.optics import MeasuredPsf, listed
from napari_mind.settings.fields import Settings


def settings_from(task: str, keywords: Mapping[str, Any]) -> Settings:
    """Check a public function's keywords, and read the files that they name."""
    if keywords.get("psf") is not None:
        psfs = [psf for given in listed(keywords["psf"]) for psf in _psfs_in(given)]
        keywords = {**keywords, "psf": psfs if len(psfs) > 1 else psfs[0]}
    return Settings.from_keywords(task, keywords)


def files_of(settings: Settings) -> list[Path]:
    """Return the files that the PSFs were read from, which no output may replace."""
    measured = [psf for psf in settings.psfs if isinstance(psf, MeasuredPsf)]
    return [Path(psf.path) for psf in measured if psf.path]


def _psfs_in(given: Any) -> list[Any]:
    if isinstance(given, str | os.PathLike):
        return read_psfs(given)
    if (stack := labelled(given)) is None:
        return [given]
    return _by_channel(stack, str(stack.files[0]) if stack.files else "")


def read_psfs(path: str | os.PathLike[str]) -> list[MeasuredPsf]:
    """Return a PSF for each of a file's channels."""
    # The readers are slow to import, and a script on arrays may never need them.
    from napari_mind.io.reading import read_quietly

    return _by_channel(read_quietly(path), str(path))


def _by_channel(stack: Stack, path: str) -> list[MeasuredPsf]:
    axes, name = stack.axes, Path(path).name or "the given image"
    if "Z" not in axes:
        # Programs label a bead's planes as frames, and a few unlabelled ones pass for C.
        axes = axes.replace("C" if stack.axes_guessed else "T", "Z")
    order = [axes.index(a) for a in "TCSZYX" if a in axes]
    pixels = np.asarray(stack.data).transpose(order)
    channels = pixels.reshape(-1, *pixels.shape[-sum(a in axes for a in "ZYX") :])
    known = {a: stack.spacing[a] for a in "ZYX" if a in stack.units}
    try:
        return [
            replace(MeasuredPsf.of(one), name=name, spacing=known, path=path)
            for one in channels
        ]
    except ValueError as error:
        raise ValueError(f"Cannot use {path or name}. {error}") from error
