from .api.checking import check, repair
from .api.denoising import calibrate, denoise, estimate_noise, psf_from_beads, solve
from .api.detection import evidence, find_spots
from .api.files import denoise_file
from .api.layers import denoise_layer
from .api.learning import learn
from .api.regions import measure
from .api.traces import find_steps
from .base.monitor import CancelledError, ConvergenceWarning, Monitor
from .dictionaries.base import Atoms, Dictionary
from .dictionaries.filters import Filters
from .dictionaries.wavelets import Wavelets
from .estimation.estimator import Solution
from .io.reading import load_settings, read
from .learned.model import LearnedModel, ModelWarning
from .noise.model import NoiseModel, NoiseWarning
from .optics.microscope import Microscope
from .pipeline.evidence import Evidence, Spot
from .pipeline.measuring.steps import Steps
from .pipeline.verdict import Verdict
from .regularizers.base import Regularizer
from .regularizers.sobolev import Sobolev

__all__ = [
    "Atoms",
    "CancelledError",
    "ConvergenceWarning",
    "Dictionary",
    "Evidence",
    "Filters",
    "LearnedModel",
    "Microscope",
    "ModelWarning",
    "Monitor",
    "NoiseModel",
    "NoiseWarning",
    "Regularizer",
    "Sobolev",
    "Solution",
    "Spot",
    "Steps",
    "Verdict",
    "Wavelets",
    "calibrate",
    "check",
    "denoise",
    "denoise_file",
    "denoise_layer",
    "estimate_noise",
    "evidence",
    "find_spots",
    "find_steps",
    "learn",
    "load_settings",
    "measure",
    "psf_from_beads",
    "read",
    "repair",
    "solve",
]
