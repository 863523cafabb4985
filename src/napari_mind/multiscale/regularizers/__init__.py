"""The regularizers, by name."""

from napari_mind.multiscale.regularizers.base import Regularizer
from napari_mind.multiscale.regularizers.gradient import GradientRegularizer
from napari_mind.multiscale.regularizers.sobolev import Sobolev

__all__ = [
    "REGULARIZERS",
    "AnyRegularizer",
    "GradientRegularizer",
    "Regularizer",
    "Sobolev",
]

AnyRegularizer = Regularizer | GradientRegularizer

REGULARIZERS: dict[str, AnyRegularizer] = {
    "tv": GradientRegularizer(softness=0.0),
    "h1": Sobolev(1),
    "h2": Sobolev(2),
    "huber-tv": GradientRegularizer(softness=0.1),
}
