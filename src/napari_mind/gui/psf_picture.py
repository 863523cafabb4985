"""A picture of the PSF from above and from the side, with a caption."""

import math
from typing import Any

import numpy as np
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel

from napari_mind.core.arrays import Array
from napari_mind.core.axes import Layout
from napari_mind.deconvolution.optics import Microscope, Psf, split_for
from napari_mind.deconvolution.optics.shaping import fwhm_of
from napari_mind.gui.parts import WIDTH, paragraph, write

# Each view's edge on the screen, in pixels, and how many FWHM it shows to each side. Both
# affect only the display.
_SIDE, _SHOWN = 128, 5
# The largest radius of a computed PSF, in voxels. It keeps the cost under 0.1 seconds.
_MOST_RADIUS = 48


class PsfPicture:
    def __init__(self) -> None:
        self.sections, self.caption = QLabel(), paragraph(WIDTH - 45)
        self.sections.setToolTip("The first layer's PSF, from above and from the side.")
        self._drawn: Any = None

    def clear(self) -> None:
        self._drawn = None
        self.sections.clear()
        write(self.caption, "")

    def draw(self, psf: Psf, layout: Layout, spacing: tuple[float, ...] | None) -> None:
        """Show the PSF on an image's voxels, or raise why it does not suit that image."""
        if self._drawn == (psf, layout, spacing):
            return
        kernel = _core(psf, layout, spacing)
        fwhm = fwhm_of(kernel)
        sizes = " x ".join(f"{one:.2g}" for one in fwhm)
        write(self.caption, f"Using {psf.describe()}. Its FWHM is {sizes} pixels.")
        radius = math.ceil(_SHOWN * max(fwhm))
        kernel = kernel.reshape((1, 1, *kernel.shape)[-3:])
        views = [kernel[len(kernel) // 2], kernel[:, kernel.shape[1] // 2]]
        shown = np.hstack(
            [_enlarged(v, radius) for v in views[: 1 + (len(kernel) > 1)]]
        )
        # The power of 0.35 makes the faint diffraction rings visible.
        grey = np.rint(255 * (np.maximum(shown, 0) / kernel.max()) ** 0.35).astype(
            np.uint8
        )
        height, width = grey.shape
        image = QImage(
            grey.tobytes(), width, height, width, QImage.Format.Format_Grayscale8
        )
        self.sections.setPixmap(QPixmap.fromImage(image.copy()))
        self._drawn = (psf, layout, spacing)


def _core(psf: Psf, layout: Layout, spacing: tuple[float, ...] | None) -> Array:
    """Return the middle of the PSF, on the joint axes other than time."""
    letters = layout.joint_letters.replace("T", "") or "T"
    if not isinstance(psf, Microscope):
        return split_for(psf, layout, spacing).near
    sizes = layout.per_axis("spacing", spacing) if spacing else ()
    known = {a: size for a, size in zip(layout.axes, sizes, strict=False) if a in "ZYX"}
    radii = psf.radii(letters, known, [_MOST_RADIUS + 1] * len(letters))
    return psf.sampled(letters, known, [min(r, _MOST_RADIUS) for r in radii])


def _enlarged(view: Array, radius: int) -> Array:
    """Return a square of `_SIDE` pixels that shows up to this radius around the middle."""
    radius = min(radius, max(view.shape) // 2)
    at = np.arange(_SIDE) * (2 * radius + 1) // _SIDE
    return np.pad(view, radius)[np.ix_(*(at + n // 2 for n in view.shape))]
