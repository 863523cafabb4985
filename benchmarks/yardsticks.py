"""The paper's quality measures, and its baseline."""

import numpy as np
from sewar.full_ref import vifp
from skimage import metrics

from napari_mind.core.arrays import Array
from napari_mind.multiscale.dictionaries import DICTIONARIES
from napari_mind.multiscale.solvers.linear import solve_linear
from napari_mind.multiscale.solvers.working_set import soft_threshold


def psnr(image: Array, truth: Array, peak: float = 1.0) -> float:
    return metrics.peak_signal_noise_ratio(
        truth, image.astype(truth.dtype), data_range=peak
    )


def ssim(image: Array, truth: Array, peak: float = 1.0) -> float:
    """SSIM with the Gaussian window of its authors."""
    return metrics.structural_similarity(
        truth.astype(float),
        image.astype(float),
        data_range=peak,
        gaussian_weights=True,
        use_sample_covariance=False,
    )


def scores(image: Array, truth: Array) -> dict[str, float]:
    """All four measures, for a ground truth with a peak of 1."""
    return {
        "MISE": metrics.mean_squared_error(truth, image),
        "PSNR": psnr(image, truth),
        "SSIM": ssim(image, truth),
        "VIF": vifp(255 * truth, 255 * image.astype(float)),
    }


def soft_thresholded(noisy: Array, dictionary: str, limit: float) -> Array:
    """Shrink every band but the low-pass one, and invert the transform by least squares."""
    atoms = DICTIONARIES[dictionary].bind(noisy.shape)
    if dictionary == "wavelets":
        weights = [np.square(norms, dtype=noisy.dtype) for norms in atoms.norms]
    else:
        weights = [float(np.square(pattern.values).sum()) for pattern in atoms.patterns]
    means = [np.median(np.abs(band)) for band in atoms.analyse(np.ones_like(noisy))]
    shrunk = [
        band if mean == max(means) else soft_threshold(band, limit)
        for band, mean in zip(atoms.analyse(noisy), means, strict=True)
    ]

    def back(bands):
        return atoms.synthesise(
            w * band for w, band in zip(weights, bands, strict=True)
        )

    return solve_linear(
        lambda u: back(atoms.analyse(u)), lambda u: u, back(shrunk), 1e-4, 30
    )
