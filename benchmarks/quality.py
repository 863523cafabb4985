"""Compares the default result with other denoisers, into docs/benchmarks.md."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from images import Pair, captured, simulated
from pages import DOCS, publish, table
from peers import PEERS, best_result, tuned_blur
from yardsticks import psnr, ssim

import napari_mind as mind

PAPER = ("brain", "cell", "BIRN", "butterfly")
PANEL = {
    "hagen_mito": (0, 260),
    "miro_1_10ms": (60, 130),
    "hagen_actin": (170, 170),
}
PANEL_EDGE = 160


def results(pair: Pair, sigma: float | None) -> dict[str, np.ndarray]:
    """Peers get the true sigma of a simulation, or else the noise model that MIND fits."""
    noise = mind.NoiseModel(sigma=sigma) if sigma else mind.estimate_noise(pair.noisy)
    return {
        "noisy": pair.noisy,
        "tuned blur": tuned_blur(pair),
        **{peer: best_result(peer, pair, noise) for peer in PEERS},
        "MIND": mind.denoise(pair.noisy),
    }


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
