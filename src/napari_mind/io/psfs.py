"""Point-spread functions and images of beads that are files, stacks or xarrays."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.locations import as_location
from napari_mind.core.memory import in_memory
from napari_mind.core.stack import Stack
from napari_mind.core.xarrays import labelled_stack
from napari_mind.deconvolution.optics import MeasuredPsf, Psf
from napari_mind.deconvolution.optics.measured import CROP
from napari_mind.noise.sentences import subjects


def read_psfs(path: str | os.PathLike[str]) -> list[MeasuredPsf]:
    """Return a PSF for each of a file's channels."""
    return _by_channel(_read(path), str(as_location(path)), MeasuredPsf.of)


def psfs_from_beads(beads: Any) -> list[MeasuredPsf]:
    """Average the beads of each channel. The PSFs are padded to one shape."""
    stack = (
        _read(beads) if isinstance(beads, str | os.PathLike) else labelled_stack(beads)
    )
    if stack is None:
        return [MeasuredPsf.from_beads(beads)]
    psfs = _by_channel(stack, _path_of(stack), MeasuredPsf.from_beads)
    shape = np.max([psf.values.shape for psf in psfs], axis=0)
    return [
        replace(
            psf, values=np.pad(psf.values, (shape - psf.values.shape)[:, None] // 2)
        )
        for psf in psfs
    ]


def as_stack(psfs: Sequence[MeasuredPsf], channel_names: Sequence[str]) -> Stack:
    """Return PSFs of one shape and voxel size as the channels of an image."""
    first = psfs[0]
    stack = Stack(
        np.array([psf.values for psf in psfs]),
        "C" + "ZYX"[-first.values.ndim :],
        channel_names=channel_names,
    ).with_steps({letter: (size, "um") for letter, size in first.spacing.items()})
    return stack if len(psfs) > 1 else stack.at({0: 0})


def psfs_in(given: Any) -> Sequence[Psf]:
    """Return the PSFs in a file, a stack, an xarray, an array or a `Microscope`."""
    if isinstance(given, Psf):
        return [given]
    if isinstance(given, str | os.PathLike):
        return read_psfs(given)
    if (stack := labelled_stack(given)) is None:
        return [MeasuredPsf.of(given)]
    return _by_channel(stack, _path_of(stack), MeasuredPsf.of)


def _read(path: str | os.PathLike[str]) -> Stack:
    # The readers are slow to import, and a script on arrays may never need them.
    from napari_mind.io.reading import read_quietly

    return read_quietly(path)


def _path_of(stack: Stack) -> str:
    return str(stack.files[0]) if stack.files else ""


def _by_channel(
    stack: Stack, path: str, measure: Callable[[Array], MeasuredPsf]
) -> list[MeasuredPsf]:
    axes, name = stack.axes, Path(path).name or "the given image"
    if "Z" not in axes:
        # Programs often label a bead's planes as frames, and a few unlabelled planes are
        # guessed to be channels.
        axes = axes.replace("C" if stack.axes_guessed else "T", "Z")
    order = [axes.index(a) for a in "TCSZYX" if a in axes]
    pixels = in_memory(stack.data, "The PSF", CROP).transpose(order)
    channels = pixels.reshape(-1, *pixels.shape[-sum(a in axes for a in "ZYX") :])
    known = {a: stack.spacing[a] for a in "ZYX" if a in stack.units}
    psfs = []
    for number, one in enumerate(channels):
        try:
            psfs.append(replace(measure(one), name=name, spacing=known, path=path))
        except ValueError as error:
            part = f"{subjects(len(channels))[number]} of " if len(channels) > 1 else ""
            raise ValueError(f"Cannot use {part}{path or name}. {error}") from error
    return psfs
