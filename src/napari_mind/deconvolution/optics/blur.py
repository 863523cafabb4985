"""Convolution of a specimen that goes on beyond the image's border."""

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array, Shape


class Blur:
    """Convolves a specimen, which has a margin around the image, and returns that image.

    The kernel has an odd length along every axis, and its dtype sets the precision. The
    margins are the kernel's radii, unless narrower ones are given.
    """

    def __init__(
        self, kernel: Array, shape: Shape, margins: Shape | None = None
    ) -> None:
        radii = [n // 2 for n in kernel.shape]
        sizes = list(zip(shape, margins or radii, radii, strict=True))
        self._margins = [(m, m) for _, m, _ in sizes]
        #: The specimen's part that lies under the image.
        self.inner = tuple(slice(m, m + n) for n, m, _ in sizes)
        self.extended = tuple(n + 2 * m for n, m, _ in sizes)
        # Where the image and the specimen lie in the full convolutions.
        self._image = [slice(r + m, r + m + n) for n, m, r in sizes]
        self._specimen = [slice(r - m, r + m + n) for n, m, r in sizes]
        self._axes = [axis for axis, r in enumerate(radii) if r] or [len(shape) - 1]
        lengths = [max(n + m + r, 2 * r + 1) for n, m, r in sizes]
        self._padded = [fft.next_fast_len(lengths[a], True) for a in self._axes]
        self._response = fft.rfftn(kernel, self._padded, self._axes)
        self._mirrored = fft.rfftn(np.flip(kernel), self._padded, self._axes)
        self.dtype = kernel.dtype
        #: The kernel's sum of squares, which is the diagonal of the blur times its adjoint.
        self.energy = float(np.square(kernel).sum())

    def __call__(self, specimen: Array) -> Array:
        return self._convolved(specimen, self._response, self._image)

    def adjoint(self, image: Array) -> Array:
        return self._convolved(image, self._mirrored, self._specimen)

    def margin(self) -> Array:
        """Mark the specimen's pixels that lie beyond the image."""
        outside = np.ones(self.extended, bool)
        outside[self.inner] = False
        return outside

    def continued(self, image: Array) -> Array:
        """Return a first guess at the specimen: the image, mirrored into the margin."""
        return np.pad(image.astype(self.dtype), self._margins, "symmetric")

    def _convolved(self, values: Array, response: Array, kept: list[slice]) -> Array:
        """Convolve by FFT, axis by axis, which skips the rows that are padding or dropped."""
        *leading, (last, length) = zip(self._axes, self._padded, strict=True)
        spectrum = fft.rfft(values.astype(self.dtype, copy=False), length, last)
        for axis, n in reversed(leading):
            spectrum = fft.fft(spectrum, n, axis, overwrite_x=True)
        spectrum *= response
        for axis, _ in leading:
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (kept[axis],)]
        result = fft.irfft(spectrum, length, last, overwrite_x=True)
        return np.ascontiguousarray(result[(slice(None),) * last + (kept[last],)])
