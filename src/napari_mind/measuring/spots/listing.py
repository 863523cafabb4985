"""The table of an image's spots: positions, intensities with intervals, and cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, counted, percent
from napari_mind.core.settings import Settings
from napari_mind.measuring.labels import LabelImage
from napari_mind.measuring.spots.significance import selection_bias
from napari_mind.measuring.spots.sizes import LARGEST, listed_sizes
from napari_mind.measuring.spots.task import SpotSearch, extent_of
from napari_mind.measuring.tables import Table, channel_subjects
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import doubts, noise_found, noise_notice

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
    #: The user's cut on the intensity, and the number of spots that fell under it.
    min_intensity: float = 0.0
    too_faint: int = 0

    @property
    def layout(self) -> Layout:
        return self.search.criteria.layout

    @property
    def settings(self) -> Settings:
        return self.image.settings

    def from_intensity(self, least: float) -> "SpotList":
        """Return the list without the spots whose intensity is lower."""
        kept = self.intensities(slice(None))["intensity"] >= least
        return replace(
            self,
            positions=self.positions[kept],
            spots=self.spots[kept],
            margins=self.margins[kept],
            min_intensity=least,
            too_faint=int((~kept).sum()),
        )

    def table(self, labels: LabelImage | None, monitor: Monitor) -> Table:
        layout, spots = self.layout, self.spots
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

    def summary(self) -> str:
        settings, layout, sentences = self.settings, self.layout, []
        called = channel_subjects(layout, self.image.names)
        for number, channel in enumerate(layout.channels()):
            own = (self.positions[:, layout.channel_axes] == channel).all(axis=1)
            where = f" in {called[number]}" if len(called) > 1 else ""
            count = int(own.sum())
            if "T" in layout.axes and "T" not in layout.joint_letters:
                frames = layout.shape[layout.axes.index("T")]
                if frames > 1:
                    where += f" in {frames} frames"
            sentences.append(f"Found {counted(count, 'spot')}{where}.")
            sentences.append(self._sizes(self.spots["sds"][own]))
        if self.min_intensity:
            sentences.append(
                f"The cut at an intensity of {self.min_intensity:g} left out "
                f"{counted(self.too_faint, 'more spot')}."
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
                "faint nearby. Among faint spots, up to "
                f"{100 * settings.alpha:.3g}% may be noise."
            )
        noise = noise_found(self.search.criteria.noise, settings.fits_noise, called)
        return " ".join([*sentences, *noise])

    def _sizes(self, sds: Array) -> str:
        """Name the commonest of these sizes, or else the sizes that were searched for."""
        if not len(sds):
            if not self.search.given:
                return f"For spots of over {LARGEST} pixels, give their size."
            least, most = listed_sizes(self.search.given)
            return f"The sizes searched are {least:.2g} to {most:.2g} pixels (FWHM)."
        # The mode is taken as the middle of the half of the spots that are most alike.
        sds, half = sds[np.argsort(sds[:, -1])], len(sds) // 2
        first = np.argmin(sds[half:, -1] / sds[: len(sds) - half, -1])
        deep, _, wide = FWHM_PER_SD * np.median(sds[first : first + half + 1], axis=0)
        size = f"{wide:.2g} pixels (FWHM)"
        if len(self.layout.joint) == 3:
            size += f", and {deep:.2g} planes along Z"
        return f"The commonest size is {size}."

    def notices(self) -> list[Notice]:
        called = channel_subjects(self.layout, self.image.names)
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
