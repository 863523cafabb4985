"""Measures the raw intensity of labelled regions, with confidence intervals."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, counted
from napari_mind.core.settings import Settings
from napari_mind.measuring.intervals import (
    Margins,
    difference_margins,
    sum_margins,
)
from napari_mind.measuring.labels import (
    LabelImage,
    labels_for,
    require_regions,
)
from napari_mind.measuring.region_sums import (
    SUMS,
    merged_sums,
    region_places,
    region_tiles,
    window_sums,
)
from napari_mind.measuring.tables import Table, channel_subjects, in_units
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import doubts, noise_found, noise_notice
from napari_mind.noise.window import Window
from napari_mind.running.grid import Grid
from napari_mind.running.solved_tiles import SolvedTiles
from napari_mind.running.task import Result, Task
from napari_mind.running.tiling import Tile

_FLAGS = {
    "saturated": "saturated pixels, so the true intensity is higher than measured",
    "missing": "missing pixels (NaN, padding or a dropped frame), which were left out",
    "hot pixels": "hot or dead pixels, which shift the result by more than its noise does",
    "background saturated": "a saturated background, which is brighter than measured",
    "no background": "no background in the same frame, and so no result",
}


@dataclass(frozen=True, kw_only=True)
class MeasureRegions(Task[Table]):
    """Its other images are the labels, and the background's mask if that is given as one."""

    stage = "measuring"
    bytes_per_pixel = 100

    #: The label whose pixels are the background, if it is given as one.
    background: int | None

    @classmethod
    def layout(cls, shape: Shape, settings: Settings) -> Layout:
        return Layout.of(shape, settings.axes, None)

    @classmethod
    def tiling(cls, layout: Layout, settings: Settings) -> Grid:
        return region_tiles(layout, ())

    @classmethod
    def of(cls, image: Prepared, labels: Any, background: Any) -> "MeasureRegions":
        """`labels` and `background` are whatever `measure` takes."""
        layout = image.layout
        if not set(layout.axes) & set("ZYX"):
            raise ValueError(
                f"Regions need one of the axes Z, Y and X, and the image has {layout.axes}."
            )
        others, number = [LabelImage.of(labels_for(labels, layout), layout).data], None
        if isinstance(background, numbers.Number | np.bool_):
            number = _label(background)
        elif background is not None:
            mask = labels_for(background, layout, "background")
            others.append(LabelImage.of(mask, layout, "background").data)
        grid = region_tiles(layout, image.noise)
        return cls(grid=grid, others=tuple(others), background=number)

    def tile(
        self, window: Window, others: Sequence[Array], overview: None, monitor: Monitor
    ) -> Tile:
        labels, mask = others[0], others[1] if len(others) > 1 else None
        if self.background is not None:
            mask = labels == self.background
        return Tile(findings=(window_sums(window, labels, mask),))

    def combine(
        self, image: Prepared, solved_tiles: SolvedTiles, monitor: Monitor
    ) -> Result[Table]:
        """Return a row for each label, time point and channel."""
        layout, models, alpha = image.layout, image.noise, image.settings.alpha
        parts = np.concatenate([part for _, (part,) in solved_tiles.findings()])
        sums = merged_sums(parts, self.grid.counts[layout.plane_axes[0]])
        rows = sums[sums["label"] > 0]
        require_regions(len(rows) > 0, "labels")
        behind = self._backgrounds(sums[sums["label"] == 0], rows, len(models))
        noisy = np.array([model.kind != "none" for model in models])[rows["channel"]]
        flags = _flags(rows, behind)
        table = {
            **region_places(rows, layout, self.others[0].dtype),
            "pixels": rows["pixels"].copy(),
            **_intensities(rows, behind, noisy, alpha),
            "saturated": rows["saturated"].copy(),
            "missing": rows["missing"].copy(),
            "flag": _flag_column(flags),
        }
        called = channel_subjects(layout, image.names)
        summary = Notice(
            _summary(rows, behind is not None, alpha),
            *noise_found(models, image.settings.fits_noise, called),
        )
        warnings = _noise_warnings(models, called) + [
            f"{flagged.sum()} of {len(rows)} rows {'has' if flagged.sum() == 1 else 'have'} "
            f'{_FLAGS[flag]}. See the column "flag".'
            for flag, flagged in flags.items()
            if flagged.any()
        ]
        return Result(
            in_units(table, image.stack), summary, list(map(noise_notice, warnings))
        )

    def _backgrounds(self, found: Array, rows: Array, channels: int) -> Array | None:
        """Return the background of each row's frame and channel. It may have no pixels."""
        if len(self.others) > 1:
            require_regions(len(found) > 0, "background")
        elif self.background is None:
            return None
        elif not len(found):
            raise ValueError(
                f"No pixel has the label {self.background}, which was given as the "
                "background. Give a label's number, 0 for all pixels without a label, or a "
                "mask."
            )
        frames = max(rows["frame"].max(), found["frame"].max()) + 1
        every = np.zeros((frames, channels), SUMS)
        every[found["frame"], found["channel"]] = found
        return every[rows["frame"], rows["channel"]]


def _label(given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise TypeError(
            f"background must be a label's number or a mask, not {given!r}. It says where "
            "the background is, not how bright."
        )
    return int(given)


def _means(rows: Array, alpha: float) -> tuple[Array, Array, Margins]:
    """Return the number of measured pixels (NaN for none), their mean and its interval."""
    count = (rows["pixels"] - rows["missing"]).astype(np.float64)
    count[count == 0] = np.nan
    # A correlation that was cut off or given by hand can make a variance negative.
    least, gain = np.maximum(rows["least"], 0), np.maximum(rows["gain"], 0)
    below, above = sum_margins(rows["variance"], least, gain / count, alpha)
    return count, rows["sum"] / count, Margins(below / count, above / count)


def _intensities(
    rows: Array, behind: Array | None, noisy: Array, alpha: float
) -> Table:
    count, mean, margins = _means(rows, alpha)
    total, more = rows["sum"], {}
    if behind is not None:
        _, level, own = _means(behind, alpha)
        margins = difference_margins(margins, own, _correlation(rows, behind))
        # A region that is the background differs from it by exactly zero.
        same = (rows["pixels"] == behind["pixels"]) & (rows["sum"] == behind["sum"])
        same &= (rows["covariance"] == behind["covariance"]) & (rows["covariance"] != 0)
        margins = Margins(margins.below * ~same, margins.above * ~same)
        mean, total = mean - level, np.where(same, 0, total - level * count)
        more["background"] = level
    below, above = (np.where(noisy, margin, np.nan) for margin in margins)
    total = np.where(np.isnan(mean), np.nan, total)
    return {
        "mean": mean,
        "mean_low": mean - below,
        "mean_high": mean + above,
        "sum": total,
        "sum_low": total - below * count,
        "sum_high": total + above * count,
        **more,
    }


def _correlation(rows: Array, behind: Array) -> Array:
    """Return the correlation between each region's sum and its background's."""
    first, second = (np.maximum(r["variance"], r["least"]) for r in (rows, behind))
    product = first * second
    return np.clip(
        rows["covariance"] / np.sqrt(np.where(product > 0, product, np.inf)), -1, 1
    )


def _flags(rows: Array, behind: Array | None) -> dict[str, Array]:
    flags = {name: rows[name] > 0 for name in ("saturated", "missing")}
    flags["hot pixels"] = np.square(rows["hot"]) > np.abs(rows["variance"])
    if behind is not None:
        flags["background saturated"] = behind["saturated"] > 0
        flags["no background"] = behind["pixels"] == behind["missing"]
    return flags


def _flag_column(flags: dict[str, Array]) -> Array:
    """Join each row's flags into a text, which is empty if there are none."""
    codes = sum(
        flagged.astype(int) << bit for bit, flagged in enumerate(flags.values())
    )
    found, index = np.unique(codes, return_inverse=True)
    texts = [
        ", ".join(flag for bit, flag in enumerate(flags) if code >> bit & 1)
        for code in found
    ]
    return np.array(texts, str)[index]


def _summary(rows: Array, subtracted: bool, alpha: float) -> str:
    regions, frames, channels = (
        len(np.unique(rows[key])) for key in ("label", "frame", "channel")
    )
    among = [
        f"{n} {noun}"
        for n, noun in ((frames, "frames"), (channels, "channels"))
        if n > 1
    ]
    return (
        f"Measured {counted(regions, 'region')}"
        + (f" in {' and '.join(among)}" if among else "")
        + (", and subtracted the background" if subtracted else "")
        + f". The {100 * (1 - alpha):.6g}% intervals cover the detector's noise, not the "
        "variation between cells or errors in the outlines."
    )


def _noise_warnings(models: Sequence[NoiseModel], called: Sequence[str]) -> list[str]:
    warnings: list[str] = [*doubts(models, called)]
    for subject, model in zip(called, models, strict=True):
        if model.kind == "none":
            warnings.append(
                f"No noise was found in {subject}, so it has no intervals. Pass the raw "
                "data, or give sigma."
            )
        if model.pattern:
            warnings.append(
                f"The planes of {subject} share a fixed pattern, as a camera's sensor makes. "
                "It shifts a region by the same amount in every frame, and the intervals do "
                "not cover that. Subtract the mean of dark frames first."
            )
    return warnings
