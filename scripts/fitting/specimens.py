"""Simulated specimens in one to three dimensions. They are periodic, and lie in 0 to 1."""

import numpy as np
from scipy import fft, ndimage


def between(rng, low, high):
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blurred(image, sds):
    spectrum = ndimage.fourier_gaussian(fft.rfftn(image), sds, image.shape[-1])
    return fft.irfftn(spectrum, image.shape)


def _field(rng, shape, sd):
    field = blurred(rng.standard_normal(shape, np.float32), sd)
    return (field - field.mean()) / (field.std() + 1e-12)


def _count(rng, shape, nearest, farthest):
    """Return how many things fit, at a spacing between these two."""
    spacing = between(rng, nearest, farthest)
    return max(round(np.prod([max(n / spacing, 1) for n in shape])), 1)


def _painted(shape, places, weights):
    """Share each weight among the pixels around its place."""
    image, low = np.zeros(shape, np.float32), np.floor(places).astype(int)
    for corner in np.ndindex(*[2] * len(shape)):
        share = np.prod(1 - np.abs(places - low - corner), axis=1)
        np.add.at(image, tuple(((low + corner) % shape).T), weights * share)
    return image


def spots(rng, shape):
    count = _count(rng, shape, 6, 60)
    places = rng.uniform(0, shape, (count, len(shape)))
    image = _painted(shape, places, rng.lognormal(0, 0.6, count))
    return blurred(image, between(rng, 0.6, 3)) if rng.random() < 0.4 else image


def filaments(rng, shape):
    """Curves from stiff and parallel, like stress fibres, to short and winding."""
    count, length = _count(rng, shape, 12, 70), round(between(rng, 25, 400))
    size = (count, length, len(shape))
    heading = rng.normal(size=(count, 1, len(shape)))
    heading += rng.normal(size=len(shape)) * rng.choice([0, 0, 4])
    heading /= np.linalg.norm(heading, axis=2, keepdims=True)
    heading = heading + rng.normal(0, between(rng, 0.005, 0.2), size).cumsum(1)
    heading[..., :-2] *= between(rng, 0.1, 1)
    heading /= np.linalg.norm(heading, axis=2, keepdims=True)
    places = rng.uniform(0, shape, (count, 1, len(shape))) + heading.cumsum(1) / 2
    weights = np.repeat(rng.lognormal(0, 0.5, count), length)
    image = _painted(shape, places.reshape(-1, len(shape)), weights)
    image *= np.exp(rng.uniform(0, 0.5) * _field(rng, shape, between(rng, 1.5, 8)))
    return blurred(image, between(rng, 0.6, 2.5)) if rng.random() < 0.3 else image


def bodies(rng, shape):
    """Ellipsoids and boxes that hide one another: filled, textured, or with a rim."""
    size, image = between(rng, 4, 45), np.zeros(shape, np.float32)
    grain = _field(rng, shape, between(rng, 0.7, 5)) * rng.choice([0, 0, 0.1, 0.2, 0.4])
    warp = _field(rng, shape, size / 2) * rng.choice([0, 0.05, 0.15])
    rim, hollow = rng.choice([0, 0, 1]) * between(rng, 0.3, 3), rng.random() < 0.2
    norm, sharpness = rng.choice([2, 2, 2, 8]), between(rng, 0.7, 3)
    for _ in range(min(_count(rng, shape, 1.2 * size, 5 * size), 150)):
        radii = size * rng.lognormal(0, 0.35) * rng.lognormal(0, 0.25, len(shape))
        reach = [min(int(1.6 * radii.max()) + 2, (n - 1) // 2) for n in shape]
        offsets = np.ix_(*(np.arange(-r, r + 1) for r in reach))
        at = tuple(
            (o + rng.integers(n)) % n for o, n in zip(offsets, shape, strict=True)
        )
        turn = np.linalg.qr(rng.normal(size=(len(shape),) * 2))[0] / radii[:, None]
        along = [sum(map(np.multiply, row, offsets)).astype("f4") for row in turn]
        distance = sum(np.abs(a) ** norm for a in along) ** (1 / norm)
        depth = (1 - distance + warp[at]) * radii.mean()
        inside = np.clip(0.5 + sharpness * depth, 0, 1)
        level = np.exp(grain[at] + rng.normal(0, 0.15) * along[0]) * (1 - 0.9 * hollow)
        level += (rim + hollow) * np.exp(-np.square(depth / 1.5))
        image[at] += inside * (rng.lognormal(0, 0.5) * level - image[at])
    return image


def clouds(rng, shape):
    """A random field with a power-law spectrum, as it is, skewed, or cut into folds."""
    axes = [fft.fftfreq(n) * rng.lognormal(0, 0.2) for n in shape]
    radius = np.sqrt(sum(np.square(axis) for axis in np.ix_(*axes)))
    slope = len(shape) / 2 + rng.uniform(-0.3, 1.5)
    spectrum = np.hypot(radius, 1 / between(rng, 12, 200)) ** -slope
    field = fft.ifftn(spectrum * fft.fftn(rng.standard_normal(shape))).real
    field = (field - field.mean()) / field.std()
    return [
        field - field.min(),
        np.exp(field * rng.uniform(0.3, 1)),
        1 + np.tanh((field - rng.uniform(0, 1)) * between(rng, 1, 20)),
        np.exp(-np.square(field * between(rng, 2, 8))),
    ][rng.integers(4)]


def _scaled(image):
    return image / (np.quantile(image, 0.998) + 0.05 * image.max() + 1e-12)


def specimen(rng, shape):
    """Return a mixture of structures through random optics, or a sharp drawing."""
    sharp = rng.random() < (0.25 if len(shape) > 1 else 0.5)
    kinds = [bodies, clouds, filaments, spots]
    chances = [0.55, 0.25, 0.15, 0.05] if sharp else [0.28, 0.2, 0.32, 0.2]
    sds = np.full(len(shape), between(rng, *((0.25, 0.7) if sharp else (0.55, 3))))
    sds[:-2] *= between(rng, 0.3, 3)
    image = np.zeros(shape)
    for number in range(rng.integers(1, 4)):
        part = blurred(rng.choice(kinds, p=chances)(rng, shape), sds)
        part = _scaled(part.clip(0)) * (between(rng, 0.1, 1) if number else 1)
        if rng.random() < 0.35:
            part *= 1 + np.tanh(_field(rng, shape, 14) * between(rng, 0.5, 4))
        image += part
    if rng.random() < (0.3 if sharp else 0.8):
        # Little in a real specimen is flat: its bodies are grainy, and so is their background.
        grain = blurred(clouds(rng, shape), sds)
        grain = (grain - grain.mean()) / (grain.std() + 1e-12)
        image += between(rng, 0.02, 0.5) * _scaled(image).mean()
        image *= np.exp(between(rng, 0.05, 0.4) * grain.clip(-3, 3))
    if not sharp and rng.random() < 0.6:
        # Light from out of focus.
        image += between(rng, 0.3, 4) * blurred(image, between(rng, 3, 12)).clip(0)
    return _scaled(image).astype(np.float32)


def isolated_spots(rng, shape):
    """Return a few spots with peaks near one. In a stack, they may be one plane thick."""
    count = rng.integers(2, 12)
    sds = np.full(len(shape), between(rng, 0.7, 2))
    sds[:-2] *= rng.choice([0, 1])
    places = rng.integers(0, shape, (count, len(shape)))
    image = ndimage.gaussian_filter(
        _painted(shape, places, rng.uniform(0.5, 1, count)), sds, mode="wrap"
    )
    return image / image.max()


def movie(rng, shape):
    """Return layers that stand still, drift or jump, and that bleach, pulse or blink."""
    frames = np.zeros(shape, np.float32)
    for _ in range(rng.integers(1, 4)):
        spectrum = fft.rfftn(specimen(rng, shape[1:]) * between(rng, 0.3, 1))
        speed, jitter = rng.choice([0, 1], 2, p=[0.6, 0.4]) * between(rng, 0.1, 3)
        moves = rng.normal(0, speed, 2) + rng.normal(0, jitter, (shape[0], 2))
        time, onset = np.arange(shape[0]), rng.integers(shape[0])
        course = [
            np.ones(shape[0]),
            np.exp(-time * between(rng, 0.001, 0.05)),
            (time >= onset) * np.exp(-np.abs(time - onset) / between(rng, 0.2, 10)),
            rng.lognormal(0, between(rng, 0.02, 0.5), shape[0]),
        ][rng.choice(4, p=[0.4, 0.25, 0.25, 0.1])]
        for frame, place, level in zip(frames, moves.cumsum(0), course, strict=True):
            moved = ndimage.fourier_shift(spectrum, place, shape[-1])
            frame += level * fft.irfftn(moved, shape[1:]).clip(0)
    return _scaled(frames)


def particles(rng, shape):
    """Return round things that each move on their own, in a cell: a movie, or one frame."""
    frames, plane = (shape[0] if len(shape) == 3 else 1), shape[-2:]
    count, sd = 2 * _count(rng, plane, 6, 25), between(rng, 0.7, 2.5)
    starts = rng.uniform(0, plane, (count, 2))
    gram_diagonal = _field(rng, plane, between(rng, 3, 14))[tuple(starts.astype(int).T)]
    kept = np.argsort(rng.uniform(0, 2) * gram_diagonal + rng.normal(size=count))[
        count // 2 :
    ]
    speeds = between(rng, 0.1, 2) * rng.lognormal(0, 0.7, (len(kept), 1))
    heading = rng.normal(size=(len(kept), 2)) * rng.choice([0, 1])
    moves = speeds * (heading + rng.normal(0, 0.7, (frames, len(kept), 2)))
    flicker = rng.normal(0, between(rng, 0.01, 0.15), (frames, len(kept))).cumsum(0)
    weights = np.exp(flicker + rng.normal(0, 0.6, len(kept)))
    # The larger ones are brighter, and in some scenes all have one size.
    sizes = sd * (1 + between(rng, 0.02, 0.7) * np.arange(3))
    groups, images = rng.choice(3, len(kept), p=[0.6, 0.3, 0.1]), []
    for places, levels in zip(starts[kept] + moves.cumsum(0), weights, strict=True):
        parts = (_painted(plane, places, levels * (groups == n)) for n in range(3))
        images.append(sum(s * blurred(p, s) for p, s in zip(parts, sizes, strict=True)))
    images = _scaled(np.clip(images, 0, None))
    images += between(rng, 0.1, 2) * blurred(images, (0, *[between(rng, 3, 10)] * 2))
    images += between(rng, 0.01, 0.4) * specimen(rng, plane)
    return _scaled(images.clip(0)).reshape(shape).astype(np.float32)
