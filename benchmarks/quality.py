"""Compares the default result with other denoisers, into docs/benchmarks.md."""

import warnings

import bm3d
import matplotlib.pyplot as plt
import numpy as np
from images import Pair, captured, simulated
from pages import DOCS, publish, table
from scipy import ndimage
from skimage import restoration
from yardsticks import psnr, ssim

import napari_mind as mind

PAPER = ("brain", "cell", "BIRN", "butterfly")
PANEL = {
    "hagen_mito": (0, 260),
    "miro_1_10ms": (60, 130),
    "hagen_actin": (170, 170),
}
PANEL_EDGE = 160
BLURS = (0.5, 0.7, 1, 1.4, 2, 3, 4, 5.6)


def results(pair: Pair, sigma: float | None) -> dict[str, np.ndarray]:
    """Peers get the true sigma of a simulation, or else scikit-image's estimate."""
    image = pair.noisy / pair.peak
    sigma = sigma or restoration.estimate_sigma(image)
    blurs = [ndimage.gaussian_filter(image, width) for width in BLURS]
    peers = {
        "tuned blur": max(blurs, key=lambda blur: psnr(blur, pair.truth / pair.peak)),
        "TV": restoration.denoise_tv_chambolle(image, weight=sigma),
        "non-local means": restoration.denoise_nl_means(
            image, 5, 6, 0.8 * sigma, sigma=sigma
        ),
        "BM3D": bm3d.bm3d(image, sigma),
    }
    scaled = {name: result * pair.peak for name, result in peers.items()}
    return {"noisy": pair.noisy, **scaled, "MIND": mind.denoise(pair.noisy)}


def draw_panel(pairs, outcomes):
    figure, rows = plt.subplots(len(PANEL), 7, figsize=(14, 6.3), layout="constrained")
    for row, (name, (y, x)) in zip(rows, PANEL.items(), strict=True):
        crop = np.s_[y : y + PANEL_EDGE, x : x + PANEL_EDGE]
        low, high = np.quantile(pairs[name].truth[crop], [0.001, 0.999])
        shown = outcomes[name] | {"truth": pairs[name].truth}
        for axes, (method, image) in zip(row, shown.items(), strict=True):
            axes.imshow(image[crop], cmap="gray", vmin=low, vmax=high)
            axes.set(xticks=[], yticks=[], title=method if row[0] is rows[0, 0] else "")
        row[0].set_ylabel(name)
    figure.savefig(DOCS / "images/quality.jpg", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mind.NoiseWarning)
    dim = captured("dim")
    pairs = dim | captured() | {name: simulated(name) for name in PAPER}
    outcomes = {
        name: results(pair, 1 / 20 if name in PAPER else None)
        for name, pair in pairs.items()
    }
    scores = {
        name: [
            [measure(image, *pairs[name][1:]) for measure in (psnr, ssim)]
            for image in images.values()
        ]
        for name, images in outcomes.items()
    }
    fmd = [name for name in pairs if name.startswith("fmd")]
    for label, group in (
        ("**mean of the dim pairs**", dim),
        ("**mean of the FMD pairs**", fmd),
        ("**mean of the paper's**", PAPER),
    ):
        scores[label] = np.mean([scores[name] for name in group], axis=0)
    rows = [
        [name, *(f"{p:.2f} / {s:.3f}" for p, s in row)] for name, row in scores.items()
    ]
    publish(
        "benchmarks.md", "quality", table(["PSNR / SSIM", *outcomes["brain"]], rows)
    )
    draw_panel(pairs, outcomes)
