"""Functions of the Laplacian with reflecting borders, which the DCT diagonalises."""

from functools import lru_cache

import numpy as np
from scipy import fft

from napari_mind.core.arrays import Array, Shape, along


@lru_cache(maxsize=4)
def eigenvalues(shape: Shape, weights: tuple[float, ...]) -> Array:
    """Return the spectrum of the negative Laplacian, in the order of the DCT."""
    spectrum = np.zeros(shape)
    for axis, (n, weight) in enumerate(zip(shape, weights, strict=True)):
        line = (2 * weight * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2
        spectrum += along(line, axis, len(shape))
    return spectrum


def pseudo_inverse(spectrum: Array) -> Array:
    """Return 1 / spectrum, and zero for the constant image."""
    return np.divide(1, spectrum, out=np.zeros_like(spectrum), where=spectrum > 0)


def filtered(image: Array, response: Array) -> Array:
    """Multiply the image's DCT by `response`."""
    spectrum = fft.dctn(image, norm="ortho")
    spectrum *= response
    return fft.idctn(spectrum, norm="ortho", overwrite_x=True)
