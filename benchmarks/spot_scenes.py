"""Simulated scenes whose spots are known, and the scoring of a list of spots."""

import numpy as np
from scipy import ndimage, optimize

SD, EDGE = 1.3, 192
#: A spot's standard deviations in the volume, and the volume's voxel size.
SDS_3D, SPACING = (1.5, 1.3, 1.3), (0.25, 0.1, 0.1)


def gaussians(shape, places, sds=SD, heights=1.0):
    """Return an image of Gaussian spots."""
    image, sds = np.zeros(shape), np.broadcast_to(sds, len(shape))
    for place, height in zip(
        places, np.broadcast_to(heights, len(places)), strict=True
    ):
        box, spot = [], height
        for n, at, sd in zip(shape, place, sds, strict=True):
            pixels = np.arange(max(int(at - 6 * sd), 0), min(int(at + 6 * sd) + 2, n))
            spot = np.multiply.outer(spot, np.exp(-0.5 * ((pixels - at) / sd) ** 2))
            box.append(pixels)
        image[np.ix_(*box)] += spot
    return image


def fibres(rng, shape, count):
    """Return gently bending fibres of height one, as wide as a spot. Each is 150 long."""
    lines = np.zeros(shape)
    for _ in range(count):
        heading = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.03, 300).cumsum()
        moves = 0.5 * np.column_stack([np.sin(heading), np.cos(heading)])
        path = np.rint(rng.uniform(0, shape) + moves.cumsum(axis=0)).astype(int) % shape
        np.add.at(lines, tuple(path.T), 0.5 * np.sqrt(2 * np.pi) * SD)
    return ndimage.gaussian_filter(lines, SD)


def lattice(rng, shape, spacing):
    """Return places that are about `spacing` apart, and clear of the border."""
    cells = np.floor_divide(shape, spacing)
    centres = (np.argwhere(np.ones(cells)) + 0.5) * spacing
    return centres + rng.uniform(-1, 1, centres.shape)


def apart(rng, count, limits, distance):
    """Return random places in a square, no two of which are nearer than a distance."""
    places = rng.uniform(*limits, (1, 2))
    while len(places) < count:
        place = rng.uniform(*limits, 2)
        if np.linalg.norm(places - place, axis=1).min() > distance:
            places = np.vstack([places, place])
    return places


def pairs(rng):
    places = lattice(rng, (EDGE, EDGE), 32)
    places = np.vstack([places, places + np.array([0, 6])])
    return rng.poisson(20 + gaussians((EDGE, EDGE), places, heights=200)), places


def crowded(rng):
    places = rng.uniform(5, EDGE - 5, (200, 2))
    return rng.poisson(20 + gaussians((EDGE, EDGE), places, heights=200)), places


def border(rng):
    places = np.column_stack([np.arange(5), 20 + 35 * np.arange(5)])
    return rng.poisson(20 + gaussians((EDGE, EDGE), places, heights=200)), places


def among_fibres(rng):
    shape, places = (EDGE, EDGE), rng.uniform(5, EDGE - 5, (50, 2))
    intensity = 10 + 40 * fibres(rng, shape, 12) + gaussians(shape, places, heights=60)
    return rng.poisson(intensity), places


def faint(rng):
    places = rng.uniform(5, EDGE - 5, (60, 2))
    heights = rng.uniform(2, 6, 60) * np.sqrt(20)
    return rng.poisson(20 + gaussians((EDGE, EDGE), places, heights=heights)), places


def volume(rng):
    """Spots of many heights, in and around a nucleus."""
    shape = (24, 96, 96)
    z, y, x = np.indices(shape)
    nucleus = ((z - 12) / 9) ** 2 + ((y - 48) / 30) ** 2 + ((x - 48) / 36) ** 2 < 1
    places = rng.uniform((2, 3, 3), (21, 92, 92), (100, 3))
    spots = gaussians(shape, places, SDS_3D, rng.uniform(15, 80, 100))
    body = ndimage.gaussian_filter(30.0 * nucleus, SDS_3D)
    return rng.poisson(10 + body + spots), places


def places_of(table):
    return np.column_stack([table[letter] for letter in "ZYX" if letter in table])


def matches(found, places, within=2.0):
    """Return the rows of `found` and of `places` that pair up, one to one."""
    found = np.reshape(found, (-1, places.shape[1]))
    distances = np.linalg.norm(found[:, None] - places, axis=2)
    rows, columns = optimize.linear_sum_assignment(
        np.where(distances < within, distances, 1e6)
    )
    near = distances[rows, columns] < within
    return rows[near], columns[near]


def f1(found, places, within=2.0):
    return 2 * len(matches(found, places, within)[0]) / (len(found) + len(places))
