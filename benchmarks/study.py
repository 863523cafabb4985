"""Reproduces the paper's experiments into docs/study.md. Arguments pick parts."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
from images import simulated
from pages import DOCS, hardware, publish, table
from yardsticks import psnr, scores, soft_thresholded

import napari_mind as mind
from napari_mind.multiscale.solvers import SOLVERS

IMAGES = ("brain", "cell", "BIRN")
DICTIONARIES = ("dyadic-cubes", "small-cubes", "wavelets", "curvelets", "shearlets")
DRAWS = 3
# Table 2 of the paper, one value per dictionary.
PAPER = {
    "brain": {
        "MISE": (0.00176, 0.00149, 0.00147, 0.0013, 0.000871),
        "PSNR": (27.5, 28.3, 28.3, 28.9, 30.6),
        "SSIM": (0.871, 0.806, 0.872, 0.852, 0.715),
        "VIF": (0.726, 0.823, 0.767, 0.809, 0.852),
    },
    "cell": {
        "MISE": (0.000671, 0.000438, 0.000509, 0.000554, 0.000412),
        "PSNR": (31.7, 33.6, 32.9, 32.6, 33.9),
        "SSIM": (0.912, 0.859, 0.924, 0.841, 0.636),
        "VIF": (0.86, 0.913, 0.884, 0.888, 0.917),
    },
    "BIRN": {
        "MISE": (0.00301, 0.00266, 0.00269, 0.00237, 0.00167),
        "PSNR": (25.2, 25.7, 25.7, 26.2, 27.8),
        "SSIM": (0.791, 0.802, 0.81, 0.82, 0.858),
        "VIF": (0.718, 0.811, 0.739, 0.762, 0.838),
    },
}


@cache
def mean_scores(image, dictionary):
    def one(seed):
        noisy, truth, _ = simulated(image, 20, seed)
        solution = mind.solve(noisy, sigma=1 / 20, dictionary=dictionary)
        assert solution.converged
        return scores(solution.image, truth)

    mind.calibrate((256, 256), dictionary)
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(one, range(DRAWS)))
    return {measure: np.mean([run[measure] for run in runs]) for measure in runs[0]}


def dictionaries():
    rows = [
        [image, measure]
        + [
            f"{mean_scores(image, name)[measure]:.3g} ({theirs})"
            for name, theirs in zip(DICTIONARIES, values, strict=True)
        ]
        for image in IMAGES
        for measure, values in PAPER[image].items()
    ]
    ours = np.mean(
        [[mean_scores(i, d)["PSNR"] for d in DICTIONARIES] for i in IMAGES], 0
    )
    theirs = np.mean([PAPER[image]["PSNR"] for image in IMAGES], 0)
    means = [f"**{a:.2f}** ({b:.2f})" for a, b in zip(ours, theirs, strict=True)]
    rows.append(["mean", "PSNR", *means])
    publish(
        "study.md", "dictionaries", table(["image", "measure", *DICTIONARIES], rows)
    )


def thresholding():
    rows = []
    for name, theirs in zip(
        DICTIONARIES[2:], ("25.1 / 24.0", "25.6 / 23.7", "27.9 / 24.4"), strict=True
    ):
        row, limit = [name], mind.calibrate((256, 256), name) / 20
        for image in IMAGES:
            noisy, truth, _ = simulated(image)
            baseline = psnr(soft_thresholded(noisy, name, limit), truth)
            row.append(f"{mean_scores(image, name)['PSNR']:.1f} / {baseline:.1f}")
        rows.append([*row, theirs])
    header = ["MIND / soft-thresholding", *IMAGES, "paper, on its building"]
    publish("study.md", "thresholding", table(header, rows))


def noise_level():
    noisy, truth, _ = simulated("butterfly")
    rows = []
    for method, theirs in (("known", 28.9), ("difference", 28.0), ("patch", 29.1)):
        sigmas = [
            1 / 20
            if method == "known"
            else mind.estimate_noise(
                simulated("butterfly", 20, seed).noisy, method=method
            ).sigma
            for seed in range(20)
        ]
        result = mind.solve(noisy, sigma=sigmas[0], dictionary="shearlets").image
        spread = f"{20 * np.mean(sigmas):.3f} ± {20 * np.std(sigmas):.3f}"
        rows.append([method, spread, f"{psnr(result, truth):.1f} ({theirs})"])
    publish("study.md", "noise", table(["sigma", "estimate / truth", "PSNR"], rows))


def solvers():
    noisy, truth, _ = simulated("camera", 30)
    common = {"sigma": 1 / 30, "dictionary": "dyadic-cubes"}
    figure, panels = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    rows = [[name] for name in SOLVERS]
    for (regularizer, tolerance), axes in zip(
        (("h1", 1e-8), ("tv", 2e-3)), panels, strict=True
    ):
        for name, row in zip(SOLVERS, rows, strict=True):
            chosen = common | {"regularizer": regularizer, "solver": name}
            mind.solve(noisy[:32, :32], threshold=4, **chosen)
            quick = mind.solve(noisy, **chosen)
            exact = mind.solve(noisy.astype(float), tolerance=tolerance, **chosen)
            row += [
                f"{quick.history[-1].seconds:.2f} s, {psnr(quick.image, truth):.2f} dB",
                f"{exact.history[-1].seconds:.0f} s"
                + ("" if exact.converged else ", unfinished"),
            ]
            print(regularizer, *row, flush=True)
            iterations, seconds, objective, gap, residual = np.array(exact.history).T
            error = np.maximum(np.maximum(gap, residual), 1e-13)
            axes[0].semilogx(seconds, objective, label=name)
            axes[1].semilogy(seconds, error)
            axes[2].loglog(iterations, error, ".-", markersize=3)
        axes[0].set(xlabel="seconds", ylabel=f"{regularizer}: objective")
        axes[0].set_ylim(0.9 * exact.objective, 1.3 * exact.objective)
        axes[1].set(xlabel="seconds", ylabel="larger of constraint gap and residual")
        axes[2].set(xlabel="iterations")
    panels[0, 0].legend()
    figure.savefig(DOCS / "images/solvers.png", dpi=80)
    header = [
        "solver",
        "H1, default tolerance",
        "H1, 1e-8",
        "TV, default tolerance",
        "TV, 2e-3",
    ]
    publish("study.md", "solvers", f"{table(header, rows)}\n\n{hardware()}")


if __name__ == "__main__":
    for part in (dictionaries, thresholding, noise_level, solvers):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
