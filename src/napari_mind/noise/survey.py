"""Measures one channel's noise, and reads more of a stack only where there is a reason."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mind.core.arrays import Array, Region
from napari_mind.noise import camera, stacks
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.lines import line_noise
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample
from napari_mind.noise.sampling import Sampler, move_crop

# The correlation along a stack is measured in this many runs of this many planes. The values
# are empirical.
_RUNS, _RUN_LENGTH = 2, 7
# A variance that changes is measured at up to this many places along each axis. That only
# limits the reading.
_PLACES = 32
# Partners are used if over this share of the measured pixels is measured in them too. It is a
# judgement.
_LEAST_PAIRED = 0.25


class Survey:
    """A channel's sample. In a stack, each crop has a partner with independent noise."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._layout = sampler, sampler.layout
        axes = self._layout.stack_axes
        self._regions, planes = sampler.spread(0.5 if axes else 1.0)
        self._correlation: dict[str, tuple[float, ...]] = {}
        # How far away a partner lies along the first of the stack's axes; 0 for none.
        self._distance = int(bool(axes and planes))
        self.sample = self._paired(self._regions, planes)
        if not self._distance:
            return
        changing = stacks.changing_share(self.sample)
        # Planes that share nothing along the first axis have no correlation there.
        for axis in axes if changing < stacks.SHARING else axes[1:]:
            if lags := self._correlation_along(axis):
                self._correlation[self._layout.axes[axis]] = lags
        lags = self._correlation.get(self._layout.axes[axes[0]], ())
        if lags or changing < stacks.COPIES:
            self._distance = len(lags) + bool(lags)
            self.sample = self._paired(self._regions, planes)

    def _partner(self, region: Region) -> Region:
        axis = self._layout.stack_axes[0]
        place, length = region[axis].start, self._layout.shape[axis]
        later = place + self._distance
        return move_crop(
            region, axis, later if later < length else max(place - self._distance, 0)
        )

    def _paired(self, regions: Sequence[Region], planes: Sequence[Array]) -> Sample:
        if self._distance:
            partners = self._sampler.read([self._partner(region) for region in regions])
            paired = Sample(planes, partners)
            # A neighbour may be blank, as the padding of a stack is.
            if _measured(paired.differences()) > _LEAST_PAIRED * _measured(planes):
                return paired
        return Sample(planes)

    def _correlation_along(self, axis: int) -> tuple[float, ...]:
        length, runs = self._layout.shape[axis], []
        count = min(length, _RUN_LENGTH)
        for region in self._regions[:_RUNS]:
            first = min(region[axis].start, length - count)
            runs.append(
                self._sampler.read(
                    [move_crop(region, axis, first + n) for n in range(count)]
                )
            )
        return stacks.correlation_along(runs)

    def fitted(self, kind: str) -> NoiseModel:
        """Return the model that explains the sample and the stack, as `fit_noise` does."""
        model = self._fit(kind)
        if model.kind == "none" or not self._layout.stack_axes:
            return model
        if stacks.uneven(*self._levels(self.sample, model)):
            model = self._with_levels(model, kind)
        correlation = {**model.correlation, **self._correlation}
        return replace(model, correlation=correlation, pattern=self.pattern())

    def completed(self, model: NoiseModel) -> NoiseModel:
        """Return a model with a camera's maps, after checking it against the sample."""
        extras = []
        for region, plane in zip(self._regions, self.sample.planes, strict=True):
            extra = self._sampler.sensor.part(region).extra
            assert extra is not None
            extras.append(
                np.broadcast_to(self._layout.to_planes(extra)[0], plane.shape)
            )
        lines = model.lines or line_noise(self.sample.differences())
        return replace(camera.complete_camera(model, self.sample, extras), lines=lines)

    def pattern(self) -> tuple[float, ...]:
        return stacks.fixed_pattern(self.sample)

    def _fit(self, kind: str) -> NoiseModel:
        sample, layout = self.sample, self._layout
        filmed = bool(sample.partners) and layout.axes[layout.stack_axes[0]] == "T"
        return fit_noise(sample, layout.plane_letters, kind, filmed)

    def _levels(self, sample: Sample, model: NoiseModel) -> tuple[Array, Array]:
        correlation = model.correlation_along(self._layout.plane_letters.rjust(2))
        return stacks.plane_levels(sample, model, correlation)

    def _places(self, regions: Sequence[Region], sample: Sample, axis: int) -> Array:
        """Return where each crop's noise is measured: halfway to its partner."""
        others = map(self._partner, regions) if sample.partners else regions
        pairs = zip(regions, others, strict=True)
        return np.array([(a[axis].start + b[axis].start) / 2 for a, b in pairs])

    def _with_levels(self, model: NoiseModel, kind: str) -> NoiseModel:
        layout, lines = self._layout, {}
        for axis in layout.stack_axes:
            # The last planes are there as partners.
            last = (
                layout.shape[axis] - 1 - self._distance * (axis == layout.stack_axes[0])
            )
            places = np.unique(np.linspace(0, last, _PLACES).round().astype(int))
            regions = [
                move_crop(self._regions[0], axis, int(place)) for place in places
            ]
            line = self._paired(regions, self._sampler.read(regions))
            lines[axis] = self._places(regions, line, axis), line
        levels = {}
        for axis, (places, line) in lines.items():
            if knots := stacks.profile(
                places, *self._levels(line, model), layout.shape[axis]
            ):
                levels[layout.axes[axis]] = knots
        model = replace(model, levels=levels)
        factors = [
            model.level_at(
                layout.axes[axis], self._places(self._regions, self.sample, axis)
            )
            for axis in lines
        ]
        self.sample = replace(self.sample, factors=list(np.prod(factors, axis=0)))
        return replace(self._fit(kind), levels=levels)


def _measured(planes: Sequence[Array]) -> int:
    return sum(int(np.isfinite(plane).sum()) for plane in planes)
