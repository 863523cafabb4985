"""How often `evidence` errs, into docs/benchmarks.md. Arguments pick parts."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from images import captured
from pages import publish, table
from scipy import ndimage
from skimage.feature import blob_log

import napari_mind as mind

EDGE, DRAWS = 96, 400
LAGS = (0.424, 0.05)
MODELS = {
    "Gaussian": mind.NoiseModel(sigma=1),
    "photons": mind.NoiseModel(gain=1),
    "EMCCD": mind.NoiseModel(gain=120, offset=500, read_noise=10),
    "correlated": mind.NoiseModel(sigma=1, correlation={"Y": LAGS, "X": LAGS}),
}
FIELDS = {
    "flat": np.full((EDGE, EDGE), 3.0),
    "ramp": 0.5 + 40 * np.indices((EDGE, EDGE)).mean(axis=0) / EDGE,
}


def capture(name, intensity, rng):
    if name == "photons":
        return rng.poisson(intensity)
    if name == "EMCCD":
        return rng.normal(500 + rng.gamma(rng.poisson(intensity), 60), 10)
    noise, taps = rng.normal(size=intensity.shape), np.sqrt([0.05, 0.9, 0.05])
    if name == "correlated":
        noise = ndimage.convolve(noise, np.outer(taps, taps), mode="wrap")
    return intensity + noise


def false_share(name, field, blind):
    rng, noise = np.random.default_rng(1), "auto" if blind else MODELS[name]
    warnings.simplefilter("ignore", mind.NoiseWarning)
    images = (capture(name, FIELDS[field], rng) for _ in range(DRAWS))
    return np.mean([mind.evidence(image, noise=noise).map.any() for image in images])


def false_positives():
    cases = [(field, blind) for blind in (False, True) for field in FIELDS]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        shares = {
            n: [pool.submit(false_share, n, *case) for case in cases] for n in MODELS
        }
        rows = [
            [n, *(f"{one.result():.1%}" for one in row)] for n, row in shares.items()
        ]
    header = [
        f"{field}, {'fitted' if blind else 'known'} noise" for field, blind in cases
    ]
    publish(
        "benchmarks.md", "false marks", table(["draws with any mark", *header], rows)
    )


def real_pairs():
    """Compare each spot's disc with the ring around it, in the ground truth."""
    right = count = 0
    for noisy, truth, _ in (captured() | captured("dim")).values():
        rows, columns = np.ogrid[: truth.shape[0], : truth.shape[1]]
        for (y, x), size, contrast, *_ in mind.evidence(noisy).spots:
            away = np.hypot(rows - y, columns - x) / size
            ring = truth[(away > 1) & (away < 2)].mean()
            right += (truth[away < 0.6].mean() - ring) * contrast > 0
            count += 1
    text = f"On the real pairs, {right:,} of {count:,} spots ({right / count:.2%}) have"
    publish(
        "benchmarks.md",
        "real spots",
        f"{text} contrast of their sign in the ground truth.",
    )


def power():
    """`blob_log` gets the threshold that pure noise exceeds in 5% of the draws."""
    rng, scales = np.random.default_rng(0), np.linspace(1, 5, 9)
    noises = rng.normal(size=(400, 256, 256))

    def threshold(sigmas):
        responses = [
            [np.max(-(s**2) * ndimage.gaussian_laplace(noise, s)) for s in sigmas]
            for noise in noises
        ]
        return np.quantile(np.max(responses, axis=1), 0.95)

    blind = threshold(scales)
    rows, grid = [], np.ogrid[:256, :256]
    for sd in (1, 1.5, 2, 3):
        found, told = [], sd * np.sqrt(3)
        level = threshold([told])
        for _ in range(20):
            centres = (
                21 + 43 * np.argwhere(np.ones((6, 6))) + rng.uniform(-8, 8, (36, 2))
            )
            spots = sum(
                np.exp(-((grid[0] - y) ** 2 + (grid[1] - x) ** 2) / (2 * sd**2))
                for y, x in centres
            )
            image = rng.normal(7 * spots / (np.sqrt(np.pi) * sd))
            lists = (
                [spot.position for spot in mind.evidence(image).spots],
                blob_log(image, 1, 5, 9, blind)[:, :2],
                blob_log(image, told, told, 1, level)[:, :2],
            )
            distances = (
                np.linalg.norm(centres[:, None] - np.reshape(places, (-1, 2)), axis=2)
                for places in lists
            )
            found.append([np.mean((d < 1.5).any(axis=1)) for d in distances])
        rows.append([sd, *(f"{share:.0%}" for share in np.mean(found, axis=0))])
    header = [
        "spot's sigma",
        "`evidence`",
        "`blob_log`, sigma 1 to 5",
        "`blob_log`, told the size",
    ]
    publish("benchmarks.md", "spots", table(header, rows))


if __name__ == "__main__":
    for part in (false_positives, real_pairs, power):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
