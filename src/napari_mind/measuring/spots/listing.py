"""The table of an image's spots: positions, intensities with intervals, and cells."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, counted, percent
from napari_mind.core.settings import Settings
from napari_mind.measuring.labels import LabelImage
from napari_mind.measuring.regions import MeasureRegions
from napari_mind.measuring.spots.sizes import LARGEST
from napari_mind.measuring.spots.task import SpotSearch, extent_of
from napari_mind.measuring.spots.thresholds import selection_bias
from napari_mind.measuring.tables import Table, channel_subjects
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import doubts, noise_found, noise_notice
from napari_mind.running.runner import Sink, run

# A lower limit is searched for up to this many standard errors below the estimate. This many
# bisections find it to 5e-8 of a standard error.
_FURTHEST, _BISECTIONS = 50.0, 30


@dataclass(frozen=True)
class SpotList:
    """What a search has found."""

    search: SpotSearch
    image: Prepared
    #: As in `Spots`.
    positions: Array
    spots: Array
    margins: Array
    missing: float

    @property
    def _layout(self) -> Layout:
        return self.search.criteria.layout

    @property
    def settings(self) -> Settings:
        return self.image.settings

    def table(self, labels: LabelImage | None, monitor: Monitor) -> Table:
        layout, spots = self._layout, self.spots
        table = position_columns(self.positions, layout)
        if labels:
            table["label"] = labels.at(self.positions, monitor).astype(np.int64)
        table["size"] = FWHM_PER_SD * spots["sds"][:, -1]
        if len(layout.joint) == 3:
            table["axial_size"] = FWHM_PER_SD * spots["sds"][:, 0]
        inside = self.positions[:, layout.joint] + 0.5
        room = np.minimum(inside, layout.volume_shape - inside)
        reach = extent_of(spots)[:, -len(layout.joint) :]
        return table | {
            **self.intensities(slice(None)),
            "background": spots["background"].copy(),
            "at_border": (room - reach).min(axis=1) < 0,
            "saturated": spots["saturated"].copy(),
            **self.flags(spots["missing"]),
        }

    def flags(self, missing: Array) -> Table:
        """Return the column "flag" for some rows, if the image has any missing pixels."""
        return {"flag": np.where(missing, "missing", "")} if self.missing else {}

    def intensities(self, rows: Array | slice) -> Table:
        return _intensities(self.spots[rows], self.margins[rows], self.settings.alpha)

    def counts(self, table: Table, labels: LabelImage, monitor: Monitor) -> Table:
        """Return the number of spots in each region, frame and channel, also if it is 0.

        It is NaN where all of a region's pixels are missing.
        """
        layout = self._layout
        letters = [
            letter
            for letter in "TCS"
            if letter in layout.axes and letter not in layout.joint_letters
        ]
        numbers = labels.numbers(monitor).astype(np.int64)
        shape = [len(numbers), *(layout.shape[layout.axes.index(a)] for a in letters)]
        inside = table["label"] > 0
        index = [np.searchsorted(numbers, table["label"]), *(table[a] for a in letters)]
        counts = np.zeros(shape, np.int64)
        np.add.at(counts, tuple(column[inside] for column in index), 1)
        first, *others = np.indices(shape).reshape(len(shape), -1)
        places = dict(zip(letters, others, strict=True))
        pixels, missing = np.zeros((2, *shape), np.int64)
        if self.missing:
            task = MeasureRegions.of(self.image, labels.data, None)
            sums = run(task, self.image, Sink(), monitor).value
            at = (np.searchsorted(numbers, sums["label"]), *(sums[a] for a in letters))
            np.add.at(pixels, at, sums["pixels"])
            np.add.at(missing, at, sums["missing"])
        if (unknown := (missing > 0) & (missing == pixels)).any():
            counts = np.where(unknown, np.nan, counts)
        flags = self.flags(missing.ravel() > 0)
        return {"label": numbers[first], **places, "spots": counts.ravel(), **flags}

    def summary(self) -> str:
        settings, layout, sentences = self.settings, self._layout, []
        called = channel_subjects(layout, self.image.names)
        for number, channel in enumerate(layout.channels()):
            own = (self.positions[:, layout.channel_axes] == channel).all(axis=1)
            where = f" in {called[number]}" if len(called) > 1 else ""
            count = int(own.sum())
            if "T" in layout.axes and "T" not in layout.joint_letters:
                frames = layout.shape[layout.axes.index("T")]
                if frames > 1:
                    where += f" in {frames} frames"
            sentences.append(
                f"Found {counted(count, 'spot')}{where}. {self._size_taken(number)}"
            )
        exact = not settings.fits_noise and not any(
            model.signal_dependent for model in self.search.criteria.noise
        )
        about = "" if exact else "about "
        each = " for each channel" if len(called) > 1 else ""
        sentences.append(
            f"Noise alone gives a spot with a chance of at most {about}1 in "
            f"{1 / settings.alpha:.4g}{each}. The "
            f"{100 * (1 - settings.alpha):.6g}% intervals are for the intensity of a Gaussian "
            "spot over its background."
        )
        if faint := int((self.spots["score"] < self.search.threshold).sum()):
            sentences.append(
                f"{counted(faint, 'spot')} passed only because there are others as "
                f"faint. Among faint spots, up to {100 * settings.alpha:.3g}% may be noise."
            )
        noise = noise_found(self.search.criteria.noise, settings.fits_noise, called)
        return " ".join([*sentences, *noise])

    def _size_taken(self, channel: int) -> str:
        given, (shapes, seen) = self.search.given, self.search.sizes[channel]
        if given and len(shapes) > 1:
            return f"The sizes searched are {given[0]:.3g} to {given[1]:.3g} pixels (FWHM)."
        deep, _, wide = np.multiply(FWHM_PER_SD, shapes[0].sds)
        size = f"{wide:.2g} pixels (FWHM)"
        if len(self._layout.joint) == 3:
            size += f", and {deep:.2g} planes along Z"
        if seen:
            near = " near the given one" if given else ""
            return f"The commonest size{near} is {size}."
        if given:
            return f"The size searched is {size}."
        return (
            f"There were too few spots to measure their size, so the size searched is {size}. "
            f"For spots of over {LARGEST} pixels, give their size."
        )

    def notices(self) -> list[Notice]:
        called = channel_subjects(self._layout, self.image.names)
        sentences: list[str] = [*doubts(self.search.criteria.noise, called)]
        if count := int(self.spots["saturated"].sum()):
            sentences.append(
                f"{count} of {len(self.spots)} spots {'is' if count == 1 else 'are'} "
                "saturated. Their intensities come from their flanks alone. See the column "
                '"saturated".'
            )
        if self.missing:
            sentences.append(
                f"Of the image's pixels, {percent(self.missing)} are missing (NaN, padding or "
                'a dropped frame), and no spot can be found there. See the column "flag".'
            )
        return list(map(noise_notice, sentences))


def position_columns(positions: Array, layout: Layout) -> Table:
    """Return a column for each axis. Frames, channels and single planes are integers."""
    return {
        letter: positions[:, axis].astype(float if axis in layout.joint else np.int64)
        for letter in "TCZYXS"
        if (axis := layout.axes.find(letter)) >= 0
    }


def _intensities(spots: Array, margin: Array, alpha: float) -> Table:
    """Correct for selection bias: noise probably raised a spot that barely passed.

    The mean of that noise is subtracted from the estimate. The lower limit is conditional on
    the detection (Lee, Sun, Sun and Taylor, Annals of Statistics 44, 2016), and is found by
    bisection.
    """
    noise, z = spots["noise"], -special.ndtri(alpha / 2)
    least, most = np.full(len(spots), z), np.full(len(spots), _FURTHEST)
    for _ in range(_BISECTIONS):
        below = (least + most) / 2
        chance = special.log_ndtr(-below) - special.log_ndtr(margin - below)
        likely = chance > np.log(alpha / 2)
        least, most = np.where(likely, below, least), np.where(likely, most, below)
    fitted, half = spots["intensity"], z * spots["error"]
    return {
        "intensity": np.maximum(fitted - selection_bias(margin) * noise, 0),
        "intensity_low": np.maximum(fitted - half - (least - z) * noise, 0),
        "intensity_high": fitted + half,
    }
