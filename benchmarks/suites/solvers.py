"""The iterations that each solver needs on a small image, for the constants in solvers/."""

import numpy as np
from scipy import ndimage

import napari_mind as mind

Y, X = np.indices((48, 48))
TRUTH = 5 + 6 * (np.hypot(Y - 20, X - 26) < 12) + 3 * np.sin(X / 4) * (Y > 32)
NOISE = np.random.default_rng(0).normal(size=TRUTH.shape)
PSF = ndimage.gaussian_filter(np.pad([[1.0]], 4), 1.2)
CASES = {
    "chambolle-pock": {"solver": "chambolle-pock"},
    "admm": {"solver": "admm"},
    "admm h1": {"solver": "admm", "regularizer": "h1"},
    "chambolle-pock h1": {"solver": "chambolle-pock", "regularizer": "h1"},
    "ssn": {"solver": "ssn"},
    "hybrid": {"solver": "hybrid"},
    "deblurring": {"psf": PSF},
}


def scores():
    found = {}
    for name, settings in CASES.items():
        image = ndimage.convolve(TRUTH, PSF) if "psf" in settings else TRUTH
        solution = mind.solve(image + NOISE, sigma=1, threshold=4, **settings)
        found[f"{name} iterations"] = solution.history[-1].iteration
        found[f"{name} objective"] = solution.objective
    return found
