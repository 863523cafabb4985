"""How much intensity the default result keeps, and what the MIND constraint adds to it.

The tables go into docs/benchmarks.md.
"""

import warnings
from typing import NamedTuple

import numpy as np
from images import Pair, captured
from pages import publish, table
from yardsticks import psnr

import napari_mind as mind
from napari_mind.core.arrays import Array
from napari_mind.core.monitor import SILENT
from napari_mind.core.settings import Settings
from napari_mind.denoising.stages import default_picture
from napari_mind.denoising.task import Denoise
from napari_mind.io.inputs import prepare

EDGE = 256
# A spot's peak in units of the noise's sigma, and its standard deviation in pixels.
SPOTS = ((2, 1.5), (3, 1.5), (5, 1.5), (10, 1.5), (10, 0.5))
# The pixels between neighbouring spots, and the number of images.
FIELDS = {"alone": (64, 16), "dense": (12, 2)}
# Intensity is summed within this many standard deviations of a spot's centre.
APERTURE = 3
# Squares' edges in pixels, the background's photons per pixel, and the number of images.
SQUARES, BACKGROUNDS, DRAWS = (8, 16, 64), (0.5, 2, 20), 8
# A pixel counts as changed if it moves by this share of the noise's sigma.
CHANGED = 0.1


class Stages(NamedTuple):
    raw: Array
    networks: Array
    final: Array


def stages(raw: Array) -> Stages:
    """Return an image before and after the constraint. It is denoised in one tile."""
    image = prepare(Denoise, raw, Settings(tile=max(raw.shape)), SILENT)
    whole = image.window(tuple(slice(0, n) for n in raw.shape), SILENT)
    confidence = Denoise.of(image, SILENT).criteria.confidence_set(whole)
    picture = confidence.finished(default_picture(confidence, 1, SILENT))
    return Stages(raw, picture, mind.denoise(raw, tile=max(raw.shape)))


def spot_field(
    sd: float, spacing: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return spots with a peak of one, near the points of a grid, and their apertures."""
    grid = np.arange(spacing // 2, EDGE - spacing // 2 + 1, spacing)
    centres = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    spots, apertures = np.zeros((EDGE, EDGE)), np.zeros((EDGE, EDGE), bool)
    rows, columns = np.ogrid[:EDGE, :EDGE]
    # On an exact grid the spots would form a periodic pattern, which is easy to keep.
    for y, x in centres + rng.uniform(-0.25, 0.25, centres.shape) * spacing:
        squared = ((rows - y) ** 2 + (columns - x) ** 2) / sd**2
        spots += np.exp(-squared / 2)
        apertures |= squared <= APERTURE**2
    return spots, apertures


def spot_shares(height: float, sd: float, spacing: int, draws: int) -> Array:
    """Return the share of the spots' true intensity that each stage holds."""
    rng, found, true = np.random.default_rng(0), np.zeros(len(Stages._fields)), 0.0
    for _ in range(draws):
        spots, apertures = spot_field(sd, spacing, rng)
        found += [
            above_background(image, apertures)
            for image in stages(rng.normal(height * spots))
        ]
        true += above_background(height * spots, apertures)
    return found / true


def above_background(image: Array, inside: Array) -> float:
    """Sum a region, less the mean outside it, as aperture photometry does."""
    return float((image[inside] - image[~inside].mean()).sum())


def spots() -> None:
    rows = []
    for height, sd in SPOTS:
        rows.append([f"{height} sigma", f"{sd} pixels"])
        for field in FIELDS.values():
            raw, networks, final = spot_shares(height, sd, *field)
            rows[-1] += [f"{raw:.0%}", f"{networks:.0%}", f"**{final:.0%}**"]
    columns = [
        f"{field}: {stage}"
        for field in FIELDS
        for stage in ("raw", "networks", "result")
    ]
    header = ["peak", "standard deviation", *columns]
    publish("benchmarks.md", "spot intensities", table(header, rows))


def squares(edge: int) -> Array:
    """Return a mask of four squares, one in each quarter of the image."""
    quarter = EDGE // 2
    along = np.abs(np.arange(EDGE) % quarter - (quarter - 1) / 2) < edge / 2
    return np.outer(along, along)


def region_row(background: float) -> list[str]:
    """Compare the result with the raw data, in squares twice as bright as the rest."""
    rng, row = np.random.default_rng(0), [f"{2 * background:g} on {background:g}"]
    for inside in map(squares, SQUARES):
        images = rng.poisson(background * (1 + inside), (DRAWS, EDGE, EDGE))
        raw = images.mean(axis=0)
        result = np.mean([mind.denoise(image) for image in images], axis=0)
        share = above_background(result, inside) / above_background(raw, inside)
        row.append(f"{share:.0%}")
    # The last squares are the largest, and their middle is far from any edge.
    for part in (squares(SQUARES[-1] // 2), np.s_[:]):
        row.append(f"{result[part].mean() / raw[part].mean():.1%}")
    return row


def regions() -> None:
    header = ["photons per pixel", *(f"contrast, {n} x {n}" for n in SQUARES)]
    header += ["mean, middle of the largest", "mean, whole image"]
    rows = map(region_row, BACKGROUNDS)
    publish("benchmarks.md", "region intensities", table(header, rows))


def effect(pair: Pair) -> list[float]:
    """Return the PSNR and `check` before and after the constraint, and the share changed."""
    raw, *pictures = stages(pair.noisy)
    networks, final = pictures
    sigma = np.sqrt(mind.estimate_noise(raw).variance(final))
    return [
        *(psnr(picture, pair.truth, pair.peak) for picture in pictures),
        *(mind.check(raw, picture).passed for picture in pictures),
        np.mean(np.abs(final - networks) > CHANGED * sigma),
    ]


def constraint() -> None:
    rows = []
    for label, group in (("dim pairs", "dim"), ("other real pairs", "pairs")):
        effects = np.array([effect(pair) for pair in captured(group).values()])
        decibels, passed, changed = effects[:, :2], effects[:, 2:4], effects[:, 4]
        rows.append(
            [
                label,
                *(f"{mean:.2f}" for mean in decibels.mean(axis=0)),
                *(f"{count:.0f} of {len(effects)}" for count in passed.sum(axis=0)),
                f"{changed.mean():.3%} (at most {changed.max():.3%})",
            ]
        )
    header = ["images", "PSNR: networks", "PSNR: result"]
    header += ["pass `check`: networks", "pass `check`: result", "pixels changed"]
    publish("benchmarks.md", "constraint", table(header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", mind.NoiseWarning)
    spots()
    regions()
    constraint()
