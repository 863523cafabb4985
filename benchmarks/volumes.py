"""Times `denoise` on volumes and movies, beside total variation, into docs/benchmarks.md."""

import numpy as np
import tifffile
from images import folder
from measuring import measured
from pages import hardware, publish, table
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle
from yardsticks import psnr

import napari_mind as mind

TV_WEIGHTS = (0.25, 0.35, 0.5, 0.6, 0.7, 1)


def softened(name, sd):
    """Return a bright stack, with most of its own noise smoothed away."""
    stack = 1.0 * tifffile.imread(folder() / name)
    return ndimage.gaussian_filter(stack, (0, sd, sd))


def cases():
    """Yield each case's name, its axes and the photons expected."""
    golgi = softened("movies/golgi.tif", 0.6)
    golgi -= golgi.min()
    yield (
        "Golgi",
        "ZYX",
        np.tile(1 + 10 * golgi / np.percentile(golgi, 99.5), (2, 3, 3)),
    )
    for number, repeats in ((1, (2, 2, 2)), (2, (1, 3, 3))):
        movie = softened(f"live/vesicles_{number}.tif", 0.5)
        movie = (movie - np.percentile(movie, 1)).clip(0)
        photons = 0.5 + 6 * movie / np.percentile(movie, 99.5)
        yield f"vesicles {number}", "TYX", np.tile(photons, repeats)


def total_variation(counts, weight):
    """Denoise Anscombe-transformed counts, and invert that with little bias."""
    stabilised = 2 * np.sqrt(counts + np.float32(3 / 8))
    return np.square(denoise_tv_chambolle(stabilised, weight) / 2) - 1 / 8


def contender(number, method):
    """Return work that gives the result's PSNR. Total variation is tuned on a crop."""
    _, axes, truth = list(cases())[number]
    counts = np.random.default_rng(number).poisson(truth).astype(np.uint16)

    def score(result, part=...):
        return psnr(result, truth[part], np.ptp(truth))

    if method == "MIND":
        return lambda: score(mind.denoise(counts, axes=axes, joint_axes=axes))
    crop = np.s_[:25, :128, :128]
    best = max(TV_WEIGHTS, key=lambda w: score(total_variation(counts[crop], w), crop))
    return lambda: score(total_variation(counts, best))


if __name__ == "__main__":
    rows = []
    for number, (name, axes, truth) in enumerate(cases()):
        peer, ours = (measured(contender, number, m, repeats=3) for m in ("TV", "MIND"))
        rows.append(
            [
                f"{name}, {axes} {' x '.join(map(str, truth.shape))}",
                *(f"{one.outcome:.2f} dB, {one.seconds:.1f} s" for one in (peer, ours)),
                f"{ours.seconds / peer.seconds:.2f}",
            ]
        )
    header = ["image and joint axes", "TV", "MIND", "MIND's time over TV's"]
    publish("benchmarks.md", "volumes", f"{table(header, rows)}\n\n{hardware()}")
