"""The forward model: how the specimen becomes the image, before noise is added."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.core.arrays import Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.multiscale.estimator import Denoiser, Estimator
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.window import Window
from napari_mind.running.overview import Overview


@dataclass(frozen=True)
class Forward:
    """The identity, as in the paper. A subclass may blur. It holds no pixels."""

    #: The parameters of each channel's blur, once the model is fitted.
    parameters: tuple[Any, ...] = ()

    def extents(self, layout: Layout, settings: Settings) -> tuple[int, Shape]:
        """Return the halo that tiles need for it, and how much it enlarges a volume."""
        return 0, (0,) * len(layout.joint)

    def fitted(
        self, image: Prepared, criteria: ImageCriteria, monitor: Monitor, *given: Source
    ) -> tuple["Forward", Overview | None]:
        """Return the model for an image, and what its tiles must know of their whole volume.

        `given` is another program's result, if one is to be checked.
        """
        return self, None

    def for_channels(self, numbers: Sequence[int]) -> "Forward":
        return self

    def estimator(
        self,
        criteria: ImageCriteria,
        window: Window,
        overview: Any,
        denoiser: Denoiser,
        monitor: Monitor,
        dtype: type = np.float32,
        tests_hot: bool = True,
    ) -> Estimator | None:
        """Return the estimator of a window, or None if the window has no noise."""
        confidence = criteria.confidence_set(window, dtype, tests_hot)
        if confidence is None:
            return None
        return Estimator(confidence, criteria.settings, denoiser, monitor)
