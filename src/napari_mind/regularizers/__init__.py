"""The regularizers, by name."""

from napari_mind.regularizers.base import Regularizer
from napari_mind.regularizers.gradient import GradientRegularizer

AnyRegularizer = Regularizer | GradientRegularizer

REGULARIZERS: dict[str, AnyRegularizer] = {
    "tv": GradientRegularizer(softness=0.0, radius=1.0, degree=1),
}
