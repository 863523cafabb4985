"""Other denoisers, run as an expert would run them.

Each gets variance-stabilised data, and a strength that is tuned on the ground truth.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from images import Pair
from scipy import ndimage
from skimage import restoration
from yardsticks import psnr

from napari_mind import NoiseModel
from napari_mind.core.arrays import Array
from napari_mind.noise.correlation import Correlation, power_spectrum
from napari_mind.noise.stabiliser import stabiliser_for

#: Takes an image whose noise has a variance of one, its correlation, and a strength.
Denoiser = Callable[[Array, Correlation, float], Array]

# Standard deviations of the Gaussian blur, in pixels.
BLURS = (0.5, 0.7, 1, 1.4, 2, 3, 4, 5.6)
# Strengths are tried at powers of this factor, up to so many either side of one.
FACTOR, MOST_POWERS = 1.5, 7
# The strength is tuned on 3 x 3 patches with this edge in pixels, since BM3D is slow.
PATCHES, PATCH_EDGE = 3, 48


def total_variation(
    tolerance: float, most: int, image: Array, correlation: Correlation, strength: float
) -> Array:
    """Run TV for at `most` so many iterations. On dim images, stopping early can help."""
    return restoration.denoise_tv_chambolle(image, strength, tolerance, most)


def non_local_means(
    patch: int, distance: int, image: Array, correlation: Correlation, strength: float
) -> Array:
    return restoration.denoise_nl_means(
        image, patch, distance, h=0.6 * strength, sigma=1.0
    )


def block_matching(image: Array, correlation: Correlation, strength: float) -> Array:
    """Run BM3D, and tell it of noise that is `strength` times as strong as it is."""
    import bm3d

    # For a spectrum, bm3d calls this function by a name that NumPy has since removed.
    np.trapz = np.trapezoid  # noqa: NPY201
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1  # With more threads, the result differs from run to run.
    # bm3d expects a range of one, and the noise's power in an unnormalised FFT.
    span = np.ptp(image)
    spectrum = np.outer(*map(power_spectrum, correlation, image.shape))
    power = image.size * spectrum * (strength / span) ** 2
    return span * bm3d.bm3d(image / span, power, profile)


#: Each peer's variants. The best one for an image counts.
PEERS: dict[str, list[Denoiser]] = {
    "TV": [partial(total_variation, 0, 300), partial(total_variation, 2e-5, 500)],
    "non-local means": [
        partial(non_local_means, 5, 6),
        partial(non_local_means, 7, 11),
    ],
    "BM3D": [block_matching],
}


def stabilised(
    denoiser: Denoiser, noisy: Array, noise: NoiseModel, strength: float
) -> Array:
    """Denoise on the scale where the variance is one, and return by the unbiased inverse."""
    stabiliser = stabiliser_for(noise)
    image = stabiliser.forward(noisy.astype(np.float64))
    # BM3D shrinks towards zero, which should be black. A nonlinear scale has its own offset.
    black = image.min() if noise.signal_dependent else 0
    result = denoiser(image - black, noise.correlation_along("YX"), strength)
    return stabiliser.inverse(result + black)


def tuned(denoiser: Denoiser, pair: Pair, noise: NoiseModel) -> Array:
    """Denoise the whole image at the strength that is best for a sample of it."""
    noisy, truth = _patches(pair.noisy), _patches(pair.truth)
    strength = best_strength(
        lambda one: psnr(stabilised(denoiser, noisy, noise, one), truth, pair.peak)
    )
    return stabilised(denoiser, pair.noisy, noise, strength)


def best_result(peer: str, pair: Pair, noise: NoiseModel) -> Array:
    results = (tuned(variant, pair, noise) for variant in PEERS[peer])
    return max(results, key=lambda result: psnr(result, pair.truth, pair.peak))


def tuned_blur(pair: Pair) -> Array:
    """Return the best Gaussian blur. It is linear, so it needs no stabiliser."""
    blurs = (ndimage.gaussian_filter(pair.noisy.astype(float), one) for one in BLURS)
    return max(blurs, key=lambda blur: psnr(blur, pair.truth, pair.peak))


def best_strength(score: Callable[[float], float]) -> float:
    """Climb to the best power of `FACTOR`, and refine it with a parabola."""
    score_at, power = cache(lambda power: score(FACTOR**power)), 1
    while (best := max(power, power - 1, power + 1, key=score_at)) != power:
        power = best
        if abs(power) == MOST_POWERS:
            return FACTOR**power
    below, here, above = map(score_at, (power - 1, power, power + 1))
    bend = 2 * here - below - above
    return FACTOR ** (power + ((above - below) / (2 * bend) if bend else 0))


def _patches(image: Array) -> Array:
    """Join patches from all over the image into one small image."""
    centres = (np.arange(PATCHES) + 0.5) / PATCHES
    offsets = np.arange(PATCH_EDGE) - PATCH_EDGE // 2
    rows, columns = (
        np.add.outer((n * centres).astype(int), offsets).ravel() for n in image.shape
    )
    return image[np.ix_(rows, columns)]
