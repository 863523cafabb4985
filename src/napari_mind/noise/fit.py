"""Fits a noise model to a sample of planes.

The variance is fitted first as if the noise were white. That gives the scale on which the
correlation is measured, and the variance is then fitted again with it. No step chooses between
models, so a small change of the image changes the model little. docs/method-noise.md gives
the equations.
"""

import math
from dataclasses import replace

import numpy as np

from napari_mind.core.arrays import ROUNDING
from napari_mind.noise import doubts
from napari_mind.noise.blocks import FEWEST_BLOCKS, Blocks
from napari_mind.noise.compression import was_jpeg
from napari_mind.noise.defects import heavy_tail
from napari_mind.noise.level import difference_sigma
from napari_mind.noise.lines import line_noise
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample
from napari_mind.noise.spectrum import fit_spectrum
from napari_mind.noise.stabiliser import stabiliser_for
from napari_mind.noise.validity import shows_noise
from napari_mind.noise.variance_function import fit_variance

# With fewer pixels than this, the user is warned. Sigma then has an error of over 5%, even if
# the pixels are independent: 1 / sqrt(2 * 200).
_FEWEST_PIXELS = 200
# If grain cannot be told from noise, this share of its finest detail is taken as noise. It is a
# judgement, halfway between all and nothing.
_GRAIN_SHARE = 0.5
# The user is told of grain from this weight on.
_GRAINY = 0.2


def fit_noise(
    sample: Sample, letters: str, kind: str = "auto", filmed: bool = False
) -> NoiseModel:
    """Fit a noise model to planes whose axes are `letters`.

    `filmed` says that the partners are later frames.
    """
    differences = sample.differences()
    if not any(map(shows_noise, differences)):
        return NoiseModel()
    uncombed = sample.uncombed()
    every = Blocks.of(uncombed)
    if len(blocks := every.usable()) < FEWEST_BLOCKS:
        return _from_few_pixels(sample)
    model = fit_variance(blocks, ((), ()), kind)
    if model.sigma <= ROUNDING * np.ptp(blocks.pixels):
        return NoiseModel()
    lines = line_noise(differences)
    correlation, grain = fit_spectrum(uncombed, replace(model, lines=lines), filmed)
    if any(correlation):
        model = fit_variance(blocks, correlation, kind)
        if model.kind == "none":
            return model
    doubt = (
        (doubts.JPEG if was_jpeg(sample.planes) else "")
        or doubts.processing_doubt(model, every, blocks, correlation)
        or (doubts.GRAIN if grain > _GRAINY else "")
        or doubts.unevenness(model, every, correlation)
    )
    axes = zip(letters[::-1], correlation[::-1], strict=False)
    return replace(
        _scaled(model, _GRAIN_SHARE**grain),
        correlation={letter: lags for letter, lags in axes if lags},
        lines=lines,
        tail=0 if sample.factors else heavy_tail(sample.planes, stabiliser_for(model)),
        doubt=doubt,
    )


def _from_few_pixels(sample: Sample) -> NoiseModel:
    """Return Gaussian noise, for a sample that has too few blocks for anything else."""
    measured = np.concatenate([plane[np.isfinite(plane)] for plane in sample.planes])
    sigma = difference_sigma(sample.differences())
    if sigma <= ROUNDING * np.ptp(measured):
        return NoiseModel()
    doubt = doubts.FEW if measured.size < _FEWEST_PIXELS else ""
    return NoiseModel(sigma=sigma, doubt=doubt)


def _scaled(model: NoiseModel, share: float) -> NoiseModel:
    """Return the model with this share of its variance."""
    return replace(
        model,
        sigma=model.sigma * math.sqrt(share),
        gain=model.gain * share,
        read_noise=model.read_noise * math.sqrt(share),
        curve=[(intensity, share * variance) for intensity, variance in model.curve],
    )
