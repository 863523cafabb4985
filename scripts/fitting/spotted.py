"""Simulated captures whose spots are known, among everything that is not a spot."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

# The standard deviations of a spot in pixels: in the plane, and along Z.
NARROWEST, WIDEST, DEEPEST = 0.62, 4.5, 5.0


class Scene(NamedTuple):
    """The image has the axes Z, Y and X. `places` and `sds` have a row for each spot."""

    image: np.ndarray
    variance: object
    places: np.ndarray
    sds: np.ndarray


def log_uniform(rng, least, most, size=None):
    return np.exp(rng.uniform(np.log(least), np.log(most), size))


def blur(values, sds):
    return ndimage.gaussian_filter(values, sds, truncate=3)


def field(rng, shape, sds):
    """Return a smooth random field with a mean of zero and a standard deviation of one."""
    axes = [np.fft.fftfreq(n) for n in shape[:-1]] + [np.fft.rfftfreq(shape[-1])]
    squares = sum((f * sd) ** 2 for f, sd in zip(np.ix_(*axes), sds, strict=True))
    spectrum = np.fft.rfftn(rng.standard_normal(shape)) * np.exp(
        -2 * np.pi**2 * squares
    )
    spectrum.flat[0] = 0
    values = np.fft.irfftn(spectrum, shape, range(3))
    return values / (values.std() + 1e-30)


def gaussians(shape, places, sds, heights, cone=0.0):
    """Draw spots. With a `cone`, they widen away from their focus as in a wide-field stack."""
    depth = (np.arange(shape[0])[:, None] - places[:, 0]) / sds[:, 0]
    wider = np.sqrt(1 + (cone * depth) ** 2)
    along = heights * (np.exp(-(depth**2) / 2) + 0.6 * cone * (wider > 1) / wider**2)
    rows, columns = (
        np.exp(-0.5 * (offsets / (wider * sds[:, axis])[..., None]) ** 2, dtype="f4")
        for axis in (1, 2)
        for offsets in [np.arange(shape[axis]) - places[:, [axis]]]
    )
    return (rows * along[..., None]).transpose(0, 2, 1) @ columns


def places_for(rng, shape, psf, densest):
    """Return from a few places to a crowd, evenly strewn or in patches.

    `densest` is in spots for each square standard deviation.
    """
    margin = np.array([psf[0] * (shape[0] > 1), 1, 1])
    cells = np.prod(np.maximum((shape + 2 * margin) / (psf * (5, 1, 1)), 1))
    if shape[0] == 1:
        cells = np.prod(shape[1:] / psf[1:])
    count = min(1 + rng.poisson(cells * log_uniform(rng, 0.0015, densest)), 900)
    places = rng.uniform(-margin, shape - 1 + margin, (count, 3))
    if rng.random() < 0.4:
        patches = field(rng, shape, np.full(3, rng.uniform(4, 12)))
        at = np.rint(places).astype(int).clip(0, shape - 1)
        places = places[patches[*at.T] > rng.uniform(-0.7, 0.9)]
    # No detector can part spots that nearly coincide.
    apart = np.linalg.norm((places[:, None] - places) / psf, axis=2)
    near, kept = apart < rng.uniform(1.6, 3), np.zeros(len(places), bool)
    for row in range(len(places)):
        kept[row] = not kept[near[row]].any()
    return places[kept]


def spots_image(rng, shape, places, sds, heights):
    """Draw spots with the wings, the rings or the lumps of real ones."""
    cone = rng.uniform(0.1, 0.7) * (rng.random() < 0.5) * (shape[0] > 1)
    image = gaussians(shape, places, sds, heights, cone)
    if rng.random() < 0.5:
        wings = sds * log_uniform(rng, 1.6, 4)
        shifted = places + rng.normal(0, 0.4, 3) * sds * (shape[0] > 1, 1, 1)
        image += gaussians(shape, shifted, wings, heights * log_uniform(rng, 0.02, 0.3))
    if rng.random() < 0.3:
        # An aberration gives every spot the same lobes, at one side or at two opposite ones.
        angle = rng.uniform(0, 2 * np.pi)
        away = rng.uniform(1.8, 3.6) * np.array([0, np.sin(angle), np.cos(angle)]) * sds
        for side in (1, -1)[: rng.integers(1, 3)]:
            lobes = sds * rng.uniform(1, 1.7)
            image += gaussians(
                shape,
                places + side * away,
                lobes,
                heights * log_uniform(rng, 0.02, 0.14),
            )
    if rng.random() < 0.3 and len(places) < 60:
        radius, height = rng.uniform(2.5, 4.5), log_uniform(rng, 0.01, 0.12)
        z, y, x = np.ix_(*map(np.arange, shape))
        angle, uneven = rng.uniform(0, 2 * np.pi), rng.uniform(0, 1)
        for place, sd, own in zip(places, sds, heights, strict=True):
            down, across = (y - place[1]) / sd[1], (x - place[2]) / sd[2]
            ring = np.exp(-((np.hypot(down, across) - radius) ** 2) / 1.2)
            ring *= 1 + uneven * np.cos(np.arctan2(down, across) - angle)
            image += own * height * ring * np.exp(-(((z - place[0]) / sd[0]) ** 2) / 5)
    if rng.random() < 0.35:
        lumps = places + rng.normal(0, 0.55, places.shape).clip(-0.9, 0.9) * sds
        lumps[:, 0] = places[:, 0]
        image += gaussians(shape, lumps, sds, heights * rng.uniform(0, 0.6, len(sds)))
    return image


def fibres(rng, shape, psf):
    """Return bending fibres with a height of about one. In a stack, some are steep."""
    lines, even = np.zeros(shape), rng.random() < 0.6
    for _ in range(rng.integers(1, 4 + int(9 * shape[0] ** 0.4 / psf[2]))):
        steps = int(2 * rng.uniform(9 * psf[2], 110))
        heading = (
            rng.uniform(0, 7) + rng.normal(0, rng.uniform(0, 0.05), steps).cumsum()
        )
        slope = rng.choice([0, rng.normal(0, 0.4), 1.55]) * (shape[0] > 1)
        moves = np.column_stack(
            [
                np.full(steps, np.sin(slope)),
                *[np.cos(slope) * f(heading) for f in (np.sin, np.cos)],
            ]
        )
        path = (0.5 * moves).cumsum(axis=0)
        path += (
            rng.uniform((0, -3, -3), np.add(shape, (-1, 2, 2)))
            - path[rng.integers(steps)]
        )
        at = np.rint(path).astype(int)
        at = at[((at >= 0) & (at < shape)).all(axis=1)]
        np.add.at(lines, tuple(at.T), 0.5 * (1 if even else log_uniform(rng, 0.4, 1.5)))
    width = psf * (1, *[rng.choice([1, 1, rng.uniform(1, 1.6)])] * 2)
    across = 2.5 * width[2] * (2.5 * width[0] if shape[0] > 1 else 1)
    return blur(lines, width) * across


def bodies(rng, shape, psf):
    """Return the mask of irregular cells or of oval nuclei, blurred by the optics."""
    if rng.random() < 0.5:
        inside = field(rng, shape, np.full(3, rng.uniform(5, 14))) > rng.uniform(
            -0.5, 1
        )
    else:
        grid, inside = np.ix_(*map(np.arange, shape)), np.zeros(shape, bool)
        for _ in range(rng.integers(1, 4)):
            radii = log_uniform(rng, 9, 36) * rng.uniform((0.2, 1, 1), (1, 1.6, 1.6))
            centre = rng.uniform(0, np.subtract(shape, 1))
            offsets = zip(grid, centre, radii, strict=True)
            inside |= sum(((at - c) / r) ** 2 for at, c, r in offsets) < 1
    return blur(1.0 * inside, psf * rng.uniform(0.8, 2))


def texture(rng, shape, psf):
    """Return a texture of about the contrast that leaves spots of height one visible."""
    scale = log_uniform(rng, 0.45, 4)
    coarse = rng.uniform(0, 1.5) * field(rng, shape, 2.5 * psf * scale)
    values = field(rng, shape, psf * scale * rng.uniform(0.8, 1.25, 3)) + coarse
    values = np.exp(rng.uniform(0.02, 0.25) * values / values.std())
    values /= values.std()
    if rng.random() < 0.25:
        values = np.maximum(values - np.quantile(values, rng.uniform(0.3, 0.7)), 0)
    return log_uniform(rng, 0.02, 0.12) * max(scale, 1) ** 0.7 * (values - values.min())


def smudges(rng, shape, psf):
    """Return faint, irregular patches, as of what lies out of focus."""
    count = rng.integers(1, 5)
    sds = np.repeat(psf * rng.uniform(1.5, 2.6, (count, 1)), 4, axis=0)
    places = np.repeat(rng.uniform(0, np.subtract(shape, 1), (count, 3)), 4, axis=0)
    places += rng.normal(0, 1.0, places.shape) * sds * (shape[0] > 1, 1, 1)
    return gaussians(
        shape,
        places,
        sds,
        log_uniform(rng, 0.04, 0.3) * rng.uniform(0.6, 1.2, len(sds)),
    )


def background(rng, shape, psf):
    """Return what is no spot, for spots with a height of about one."""
    image, mask = np.zeros(shape), 1.0
    if rng.random() < 0.6:
        broad = field(rng, shape, np.full(3, rng.uniform(12, 24)))
        image += log_uniform(rng, 0.02, 4) * np.exp(0.5 * broad)
    if rng.random() < 0.45:
        mask = bodies(rng, shape, psf)
        image += log_uniform(rng, 0.1, 3) * mask
    if rng.random() < 0.5:
        image += texture(rng, shape, psf) * (mask if rng.random() < 0.6 else 1)
    if rng.random() < 0.6:
        image += log_uniform(rng, 0.35, 1.3) * fibres(rng, shape, psf)
    if rng.random() < 0.3:
        image += smudges(rng, shape, psf)
    if rng.random() < 0.2:
        count = rng.integers(1, 4)
        sds = rng.uniform(6, 12, (count, 1)) * rng.uniform(0.9, 1.3, (count, 3))
        places = rng.uniform(0, np.subtract(shape, 1), (count, 3))
        image += gaussians(shape, places, sds, log_uniform(rng, 0.3, 4, count))
    return image


def capture(rng, signal, height):
    """Add noise that has a standard deviation of one at zero. Return it with its variance."""
    gain = 0.0 if rng.random() < 0.3 else log_uniform(rng, 0.02, 1.5)
    # The background's own shot noise must not drown the spots.
    gain = min(gain, 2 / (np.median(signal) + 1e-9))
    variance = 1 + gain * signal
    noise = rng.standard_normal(signal.shape) * np.sqrt(variance)
    if gain > 0.1:
        photons = rng.poisson(variance / gain**2)
        if rng.random() < 0.3:
            photons = rng.gamma(rng.poisson(2 * variance / gain**2)) / 2
        noise = gain * photons - 1 / gain - signal
    # A fitted noise model is never exact, and is far too low in a processed image.
    error = log_uniform(rng, 0.7, 1.4)
    if rng.random() < 0.35:
        sds = (0, *log_uniform(rng, 0.35, 1.2) * rng.choice([1, 1, 1, 1, 0], 2))
        smooth = blur(noise, sds)
        error *= (
            smooth.var() / noise.var() * log_uniform(rng, rng.choice([0.02, 0.9]), 1)
        )
        noise = smooth
    if rng.random() < 0.15:
        lines = rng.standard_normal(rng.permutation([1, signal.shape[-1]]))
        noise = noise + log_uniform(rng, 0.05, 0.4) * lines
    image = signal + noise
    if rng.random() < 0.12:
        image = np.minimum(
            image,
            max(signal.max() * rng.uniform(0.25, 0.9), np.median(signal) + 2 * height),
        )
    if rng.random() < 0.12:
        level = blur(image, (0, 8, 8)) if rng.random() < 0.5 else np.median(image)
        image = np.maximum(image - level, 0)
    return image, lambda values: error * np.maximum(1 + gain * values, 0.25)


def scene(rng, shape):
    stacked = shape[0] > 1
    sd = log_uniform(rng, *((0.85, 2.2) if rng.random() < 0.5 else (NARROWEST, WIDEST)))
    aspect = np.exp(rng.normal(0, 0.06))
    psf = np.array([log_uniform(rng, 0.55, 4), sd * aspect, sd / aspect])
    # The height of a typical spot, in standard errors of a matched filter.
    typical = log_uniform(rng, 6, 60 if rng.random() < 0.7 else 2000)
    # A crowd of faint or of narrow spots cannot be told from noise.
    densest = 0.16 if typical > 10 and sd > 1 else 0.025
    places = places_for(rng, np.array(shape), psf, densest)
    if rng.random() < 0.18:
        places = places[:0]
    scatter = rng.choice([0.03, 0.08, 0.15, 0.3])
    sds = psf * np.exp(rng.normal(0, scatter, (len(places), 1)))
    sds *= np.exp(rng.normal(0, scatter / 2, sds.shape))
    sds = sds.clip((0.5, NARROWEST, NARROWEST), (DEEPEST, WIDEST, WIDEST))
    # A matched filter gives a spot of unit height this many standard errors.
    score = np.sqrt(np.pi) * sd * (max(1.77 * psf[0], 1) ** 0.5 if stacked else 1)
    height = typical / score
    heights = height * np.exp(
        rng.normal(0, log_uniform(rng, 0.08, 0.9), len(places)).clip(-1.4)
    )
    heights = np.maximum(heights, 4.5 / score)
    signal = spots_image(rng, shape, places, sds, heights)
    if rng.random() < 0.06:
        # Dark spots leave bright places between them, which are no spots.
        signal, places, sds = signal.max() - signal, places[:0], sds[:0]
    signal = signal + height * background(rng, shape, psf)
    return Scene(*capture(rng, np.maximum(signal, 0), height), places, sds)
