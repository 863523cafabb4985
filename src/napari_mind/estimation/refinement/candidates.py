"""Several estimates of the same volume, each wrong in its own way."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array, Shape
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.refinement.matching import similar_blocks
from napari_mind.estimation.refinement.wiener import (
    block_corners,
    flat_positions,
    wiener,
)
from napari_mind.regularizers import AnyRegularizer
from napari_mind.solvers import Solver

# At the full threshold MIND is too smooth to guide a filter. It need not converge: the
# picture's quality stops changing after a few dozen iterations.
_PILOT_SHARE, _PILOT_ITERATIONS = 0.5, (5, 8, 8, 10, 10)
# Block shapes and steps by number of axes: large for faint texture, small for detail.
_LARGE = {
    1: ((64,), (4,)),
    2: ((16, 16), (4, 4)),
    3: ((32, 8, 8), (16, 4, 4)),
    4: ((8, 4, 8, 8), (4, 2, 4, 4)),
}
_SMALL = {
    1: ((16,), (1,)),
    2: ((8, 8), (4, 4)),
    3: ((8, 4, 4), (4, 2, 2)),
    4: ((4, 4, 4, 4), (2, 2, 3, 3)),
}
_GROUP, _SEARCH_RADIUS = 8, 7
_STILL_FRAMES = 21
_RESIDUAL_BLURS, _PICTURE_BLUR = (0.7, 1.4, 3.0), 1.5


class Candidates(NamedTuple):
    """A picture, and the directions in which it might be improved."""

    picture: Array
    directions: list[Array]
    pilot: Array


class Proposer:
    """Makes the candidates of one volume, or of a perturbed copy of it.

    It takes and gives float32 arrays in its own units: see `to_image`.
    """

    def __init__(
        self,
        confidence: ConfidenceSet,
        regularizer: AnyRegularizer,
        solver: type[Solver],
        axis_weights: tuple[float, ...],
        monitor: Monitor,
    ) -> None:
        self._confidence, self._regularizer, self._solver = (
            confidence,
            regularizer,
            solver,
        )
        self._axis_weights, self._monitor = axis_weights, monitor
        # Any offset or scale of the image would otherwise eat float32's few digits.
        self._centre = float(confidence.measured.mean())
        self._unit = float(confidence.measured.std()) or 1.0
        self.noisy = self._from_image(confidence.measured)
        self._groups: Array | None = None

    def _from_image(self, image: Array) -> Array:
        return np.ascontiguousarray((image - self._centre) / self._unit, np.float32)

    def to_image(self, values: Array) -> Array:
        return self._centre + self._unit * values.astype(np.float64)

    def variance(self, picture: Array) -> Array:
        """Return the noise variance. Even where no photon is expected, it is not zero."""
        variance = self._confidence.variance(self.to_image(picture)) / self._unit**2
        return np.maximum(variance, max(1e-3 * variance.mean(), 1e-12)).astype(
            np.float32
        )

    def propose(self, noisy: Array) -> Candidates:
        pilot = self._pilot(noisy)
        variance = self.variance(pilot)
        block, starts = _blocks(noisy.shape, *_LARGE[noisy.ndim])
        broad = self._wiener(
            noisy, pilot, variance, block, flat_positions(noisy.shape, starts)[:, None]
        )
        guide = (pilot + broad) / 2
        block, starts = _blocks(noisy.shape, *_SMALL[noisy.ndim])
        if self._groups is None:
            self._groups = self._group(guide, block, starts)
        picture = self._wiener(noisy, guide, variance, block, self._groups)
        residual = noisy - picture
        directions = [broad - picture, pilot - picture]
        directions += [
            self._blur(residual, width, noisy.ndim) for width in _RESIDUAL_BLURS
        ]
        directions.append(self._blur(picture, _PICTURE_BLUR, 2) - picture)
        if noisy.ndim > 2:
            # A scene that hardly moves gains from more frames than a block holds.
            directions.append(
                ndimage.uniform_filter1d(picture, _STILL_FRAMES, 0) - picture
            )
        return Candidates(picture, directions, pilot)

    def _pilot(self, noisy: Array) -> Array:
        stabiliser = self._confidence.stabiliser
        data = stabiliser.forward(self.to_image(noisy))
        problem = self._confidence.problem(
            self._regularizer, data - data.mean(), _PILOT_SHARE
        )
        solver = self._solver(problem, self._monitor)
        constraints = solver.constraints
        solver.step(_PILOT_ITERATIONS[0])
        for iterations in _PILOT_ITERATIONS[1:]:
            constraints.update(solver.residual, constraints.scan(solver.residual)[1])
            solver.step(iterations)
        return self._from_image(stabiliser.inverse(data + solver.residual))

    def _group(self, guide: Array, block: Shape, starts: list[Array]) -> Array:
        """In a plane, similar blocks lend each other strength. A volume has enough."""
        if guide.ndim != 2 or min(guide.shape) < 2 * block[0] or block[0] != block[1]:
            return flat_positions(guide.shape, starts)[:, None]
        even = self._confidence.stabiliser.expected(self.to_image(guide))
        even = (even - even.mean()).astype(np.float32)
        return similar_blocks(even, block[0], starts, _SEARCH_RADIUS, _GROUP)

    def _wiener(
        self, noisy: Array, pilot: Array, variance: Array, block: Shape, groups: Array
    ) -> Array:
        correlation = self._confidence.criterion.correlation
        return wiener(noisy, pilot, variance, correlation, block, groups, self._monitor)

    def _blur(self, image: Array, width: float, axes: int) -> Array:
        """Blur the last `axes` axes, by the same distance along each."""
        self._monitor.checkpoint()
        widths = width * np.array(self._axis_weights)
        widths[:-axes] = 0
        return ndimage.gaussian_filter(image, widths, truncate=3)


def _blocks(shape: Shape, block: Shape, steps: Shape) -> tuple[Shape, list[Array]]:
    block = tuple(map(min, block, shape))
    return block, block_corners(shape, block, steps)
