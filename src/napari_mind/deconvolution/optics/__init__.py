"""Point-spread functions (PSFs), and the blur that they cause.

A constant in this package is a judgement, unless its comment gives a formula, a source or a
measurement. `tests/optics/` has the kernels, bead images and optics that they must get right.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_mind.core.axes import Layout
from napari_mind.deconvolution.optics.measured import KernelLike, MeasuredPsf
from napari_mind.deconvolution.optics.microscope import Microscope
from napari_mind.deconvolution.optics.splitting import SplitPsf

__all__ = ["GivenPsf", "MeasuredPsf", "Microscope", "Psf"]

Psf = MeasuredPsf | Microscope
_One = Psf | KernelLike | str | os.PathLike[str]
#: What a user may pass: one PSF for all channels, or one for each.
GivenPsf = _One | Sequence[_One]


def is_psf_list(given: Any) -> list[Any]:
    """Tell a list of PSFs from one that is itself written as a list of numbers."""
    several = (
        isinstance(given, list | tuple)
        and given
        and not any(isinstance(one, list | int | float | np.number) for one in given)
    )
    return list(given) if several else [given]


def split_for(psf: Psf, layout: Layout, spacing: Sequence[float] | None) -> SplitPsf:
    """Return the PSF on the spatial axes of a volume."""
    joint = [layout.axes[axis] for axis in sorted(layout.joint)]
    letters = "".join(a for a in joint if a != "T") or "T"
    sizes = layout.per_axis("spacing", spacing) if spacing else ()
    known = {a: size for a, size in zip(layout.axes, sizes, strict=False) if a in "ZYX"}
    return SplitPsf(psf, letters, known, layout.volume_shape[-len(letters) :])
