"""Measures the raw intensity of labelled regions, with confidence intervals."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import as_source
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.measuring.intervals import (
    Margins,
    difference_margins,
    sum_margins,
)
from napari_mind.pipeline.measuring.labels import LabelImage
from napari_mind.pipeline.measuring.region_sums import (
    SUMS,
    Background,
    region_places,
    region_sums,
)
from napari_mind.pipeline.measuring.results import (
    Measurement,
    Table,
    channel_subjects,
)
from napari_mind.pipeline.prepared import Prepared
from napari_mind.pipeline.sentences import doubts, noise_found, noise_notice
from napari_mind.settings.fields import Settings

_FLAGS = {
    "saturated": "saturated pixels, so the true intensity is higher than measured",
    "missing": "missing pixels (NaN, padding or a dropped frame), which were left out",
    "hot pixels": "hot or dead pixels, which shift the result by more than its noise does",
    "background saturated": "a saturated background, which is brighter than measured",
    "no background": "no background in the same frame, and so no result",
}


def measure_regions(
    image: Any,
    labels: Any,
    background: Any,
    settings: Settings,
    monitor: Monitor,
    names: Sequence[str] = (),
) -> Measurement:
    """Return a row for each label, time point and channel. `names` are the channels'."""
    source = as_source(image)
    if settings.axes and not set(settings.axes) & set("ZYX"):
        raise ValueError(
            f"Regions need one of the axes Z, Y and X, and the image has {settings.axes}."
        )
    layout = Layout.of(source.shape, settings.axes, None)
    regions = LabelImage.of(labels, layout)
    background = _background(background, layout)
    prepared = Prepared.of(image, layout, settings, monitor)
    models, sums = prepared.noise, region_sums(prepared, regions, background, monitor)
    rows, backgrounds = sums[sums["label"] > 0], sums[sums["label"] == 0]
    regions.require_regions(len(rows) > 0)
    behind = None
    if background is not None:
        _require_background(background, len(backgrounds) > 0)
        behind = _matched(backgrounds, rows, len(models))
    noisy = np.array([model.kind != "none" for model in models])[rows["channel"]]
    flags = _flags(rows, behind)
    table = {
        **region_places(rows, layout, regions.data.dtype),
        "pixels": rows["pixels"].copy(),
        **_intensities(rows, behind, noisy, settings.alpha),
        "saturated": rows["saturated"].copy(),
        "missing": rows["missing"].copy(),
        "flag": _flag_column(flags),
    }
    called = channel_subjects(layout, names)
    summary = [
        _summary(rows, behind is not None, settings.alpha),
        *noise_found(models, settings.fits_noise, called),
    ]
    warnings = _noise_warnings(models, called) + [
        f"{flagged.sum()} of {len(rows)} rows {'has' if flagged.sum() == 1 else 'have'} "
        f'{_FLAGS[flag]}. See the column "flag".'
        for flag, flagged in flags.items()
        if flagged.any()
    ]
    return Measurement(table, " ".join(summary), tuple(map(noise_notice, warnings)))


def _background(given: Any, layout: Layout) -> Background:
    if given is None:
        return None
    if not isinstance(given, numbers.Number | np.bool_):
        return LabelImage.of(given, layout, "background")
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise TypeError(
            f"background must be a label's number or a mask, not {given!r}. It says where "
            "the background is, not how bright."
        )
    return int(given)


def _require_background(background: int | LabelImage, found: bool) -> None:
    if isinstance(background, LabelImage):
        background.require_regions(found)
    elif not found:
        raise ValueError(
            f"No pixel has the label {background}, which was given as the background. Give "
            "a label's number, 0 for all pixels without a label, or a mask."
        )


def _matched(backgrounds: Array, rows: Array, channels: int) -> Array:
    """Return the background of each row's frame and channel. It may have no pixels."""
    frames = max(rows["frame"].max(), backgrounds["frame"].max()) + 1
    every = np.zeros((frames, channels), SUMS)
    every[backgrounds["frame"], backgrounds["channel"]] = backgrounds
    return every[rows["frame"], rows["channel"]]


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
        f"Measured {regions} region{'s' * (regions > 1)}"
        + f" in {' and '.join(among)}" * bool(among)
        + ", and subtracted the background" * subtracted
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
