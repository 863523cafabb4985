"""Completes an image's metadata and a run's settings from each other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from napari_mind.core import units as unit_names
from napari_mind.core.axes import Layout
from napari_mind.core.stack import Stack

if TYPE_CHECKING:
    from napari_mind.core.settings import Settings


@runtime_checkable
class _Optics(Protocol):
    """A PSF that is computed from optics, as a `Microscope` is."""

    def completed(self, known: Mapping[str, Any], along_z: bool) -> Any: ...

    def recorded(self, known: Mapping[str, Any]) -> dict[str, Any]: ...


def complete(stack: Stack, settings: "Settings") -> tuple[Stack, "Settings"]:
    """Return both with the same axes, voxel size and optics. Given settings take priority."""
    stack = stack.relabelled(settings.axes) if settings.axes else stack
    settings = replace(settings, axes=stack.axes)
    if settings.psfs:
        fitted = _with_optics(stack, settings)
        return _with_used_optics(_with_voxel(stack, settings), fitted), fitted
    return stack, replace(settings, spacing=settings.spacing or stack.voxel_size())


def _with_voxel(stack: Stack, settings: "Settings") -> Stack:
    """Take a given voxel size. It is in micrometres, unless the PSF is an array."""
    arrays = [not (isinstance(psf, _Optics) or psf.name) for psf in settings.psfs]
    if not settings.spacing or all(arrays):
        return stack
    layout = Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
    given = layout.per_axis("spacing", settings.spacing)
    sizes = {stack.axes[a]: given[a] for a in layout.joint if stack.axes[a] != "T"}
    # A position that was in pixels stays on its pixel.
    moved = {
        a: at * sizes[a] / stack.spacing.get(a, 1)
        for a, at in stack.origin.items()
        if a in sizes and a not in stack.units
    }
    return replace(
        stack,
        spacing={**stack.spacing, **sizes},
        units={**stack.units, **{a: unit_names.standard(a) for a in sizes}},
        origin={**stack.origin, **moved},
    )


def _with_optics(stack: Stack, settings: "Settings") -> "Settings":
    """Complete the microscopes, and give a voxel size only if it is in micrometres."""
    layout = Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
    count = len(layout.channels())
    known = stack.optics if len(stack.optics) == count else [{}] * count
    psfs = list(settings.given_psfs(count))
    for number, psf in enumerate(psfs):
        if isinstance(psf, _Optics):
            try:
                psfs[number] = psf.completed(known[number], "Z" in layout.joint_letters)
            except ValueError as error:
                if not (names := stack.channel_labels[number : number + 1]):
                    raise
                raise ValueError(f"Channel {names[0] or number + 1}: {error}") from None
    calibrated = all(a in stack.units for a in layout.joint_letters if a != "T")
    return replace(
        settings,
        psf=psfs[0] if all(psf == psfs[0] for psf in psfs) else psfs,
        spacing=settings.spacing or (stack.voxel_size() if calibrated else None),
    )


def _with_used_optics(stack: Stack, settings: "Settings") -> Stack:
    """Take the optics that the PSFs are computed from, so that a result carries them."""
    count, psfs = stack.channel_count, settings.psfs
    if len(psfs) not in (1, count):
        return stack  # They belong to colour samples, which have no optics.
    known = stack.optics if len(stack.optics) == count else [{}] * count
    used = [
        psf.recorded(optics) if isinstance(psf, _Optics) else optics
        for psf, optics in zip(settings.given_psfs(count), known, strict=True)
    ]
    return replace(stack, optics=used) if any(used) else stack
