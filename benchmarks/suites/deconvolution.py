"""Small deconvolutions, for the constants in the package `deconvolution`.

Scores in dB are PSNRs, and ringing is in standard deviations of the noise (sigma).
"""

import warnings

import numpy as np
import tifffile
from images import folder
from scipy import ndimage, signal, special

import napari_mind as mind

PHOTONS = mind.NoiseModel(gain=1)
Y, X = np.indices((64, 64))
DISC = np.hypot(Y - 32, X - 32) < 17


def airy(fwhm):
    edge = np.arange(-round(2 * fwhm), round(2 * fwhm) + 1)
    radius = 3.233 / fwhm * np.hypot.outer(edge, edge) + 1e-9
    psf = np.square(special.j1(radius) / radius)
    return psf / psf.sum()


def captured(truth, psf):
    """Return photon counts of a specimen that is mirrored beyond the border."""
    wide = np.pad(truth, [(n // 2,) * 2 for n in psf.shape], "symmetric")
    expected = signal.fftconvolve(wide, psf, "valid").clip(0)
    return np.random.default_rng(0).poisson(expected)


def microtubules(photons):
    image = tifffile.imread(folder() / "blur/microtubules.tif")[80:160, 80:160]
    image = image.astype(float) - image.min()
    return 1 + photons * image / np.percentile(image, 99.5)


def psnr(result, truth):
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean(np.square(result - truth)))


def ringing(result, truth):
    """Return the largest error where the ground truth is flat for 4 pixels around."""
    flat = ndimage.maximum_filter(truth, 9) == ndimage.minimum_filter(truth, 9)
    return np.max(np.abs(result - truth)[flat] / np.sqrt(truth[flat]))


def restored(truth, psf, **settings):
    return mind.denoise(captured(truth, psf), psf=psf, noise=PHOTONS, **settings)


def planes():
    """Dim and bright fibres, also behind a narrow PSF and without their background."""
    dim, bright = microtubules(20), microtubules(300)
    raw = captured(bright + 100, airy(5)) - 200.0
    return {
        "dim dB": psnr(restored(dim, airy(5)), dim),
        "bright dB": psnr(restored(bright, airy(5)), bright),
        "strength 2 dB": psnr(restored(bright, airy(5), strength=2), bright),
        "narrow PSF dB": psnr(restored(bright, airy(1.8)), bright),
        "subtracted dB": psnr(mind.denoise(raw, psf=airy(5), sigma=14) + 100, bright),
    }


def spots():
    """Spots in a cell, a very bright bead, and spots on no background at all."""
    cell, bead, bare = 10 + 200.0 * (X > 16), 10 + 100.0 * (X > 44), np.zeros(X.shape)
    cell[18:47:28, 42] += 8000
    bead[32, 20] += 3e5
    bare[8::16, 8::16] = 3000
    bare = ndimage.gaussian_filter(bare, 1)
    return {
        "spot ringing": ringing(restored(cell, airy(5)), cell),
        "bead ringing": ringing(restored(bead, airy(5)), bead),
        "bare spots dB": psnr(restored(bare, airy(5)), bare),
    }


def saturation():
    """A disc of 1.6 times the level at which the camera clips."""
    truth = 10 + 400.0 * DISC
    raw = captured(truth, airy(5)).clip(0, 255).astype(np.uint8)
    result = mind.denoise(raw, psf=airy(5), noise=PHOTONS)
    return {"saturated dB": psnr(result, truth)}


def haze():
    """A textured nucleus under a wide-field microscope."""
    shape, voxel = (16, 48, 48), {"Z": 0.3, "Y": 0.13, "X": 0.13}
    optics = mind.Microscope("widefield", 1.3, 520, 1.515)
    psf = optics.sampled("ZYX", voxel, optics.radii("ZYX", voxel, shape))
    rng, (z, y, x) = np.random.default_rng(0), np.indices(shape)
    texture = ndimage.gaussian_filter(rng.normal(size=shape), (1, 2, 2))
    inside = np.hypot(np.hypot(y - 22, x - 25) / 15, (z - 8) / 3) < 1
    truth = 2000 * inside * np.exp(0.3 * texture / texture.std())
    truth = ndimage.gaussian_filter(truth, 1)
    raw = rng.poisson(5 + signal.fftconvolve(truth, psf / psf.sum(), "same"))
    result = mind.denoise(raw, psf=optics, spacing=tuple(voxel.values()), noise=PHOTONS)
    return {"haze dB": psnr(result, truth + 5)}


def volume():
    """Spots in a volume, behind a PSF that needs no far part."""
    psf, truth = np.zeros((9, 9, 9)), np.full((12, 32, 32), 10.0)
    psf[4, 4, 4], truth[6, 8::16, 8::16] = 1, 20_000
    truth = ndimage.gaussian_filter(truth, 0.8)
    return {
        "volume dB": psnr(restored(truth, ndimage.gaussian_filter(psf, 1.3)), truth)
    }


def checks():
    """Another program's result with an invented spot, and PSFs that are too wide."""
    truth, settings = microtubules(300)[:48, :48], {"psf": airy(5), "noise": PHOTONS}
    raw, invented = captured(truth, airy(5)), truth.copy()
    invented[20:23, 20:23] += 600
    repaired = mind.repair(raw, invented, **settings)
    verdict = mind.check(raw, truth, **settings)
    return (
        {
            "repair dB": psnr(repaired, truth),
            "repair passes": float(mind.check(raw, repaired, **settings).passed),
            "gap of the ground truth": verdict.constraint_gap,
        }
        | wrong_psf("slightly wide", 1.2)
        | wrong_psf("twice too wide", 2)
    )


def wrong_psf(name, factor):
    truth = np.full((48, 48), 20.0)
    truth[8::16, 8::16] = 20_000
    truth = ndimage.gaussian_filter(truth, 1)
    raw = captured(truth, airy(3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mind.denoise(raw, psf=airy(3 * factor), noise=PHOTONS)
    warned = any(issubclass(one.category, mind.ConvergenceWarning) for one in caught)
    return {f"{name} dB": psnr(result, truth), f"{name} warns": float(warned)}


def scores():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return planes() | spots() | saturation() | haze() | volume() | checks()
