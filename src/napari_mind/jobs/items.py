"""One image of a batch: how it is opened and denoised, wherever that runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from napari_mind.core.arrays import Shape
from napari_mind.core.locations import Location
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.io import record
from napari_mind.io.reading import read_quietly
from napari_mind.io.regions import Ranges
from napari_mind.jobs.identity import as_stored
from napari_mind.jobs.images import image_target
from napari_mind.jobs.single import (
    denoise_stack,
    origin_of,
    output_type,
    with_given_settings,
)
from napari_mind.noise.doubts import is_smooth

OutcomeKind = Literal[
    "denoised",
    "already smooth",
    "not converged",
    "already done",
    "part of a set",
    "failed",
]


@dataclass(frozen=True)
class Item:
    """An image, and where its result goes.

    Attributes
    ----------
    part
        Its name among the images of its file, such as "series 3" or "B/3/0".
    field
        Its path inside the source, if that is a plate.
    plate
        The plate that its result becomes a part of, if any.
    """

    source: Location
    series: int
    output: Path
    part: str = ""
    field: str = ""
    plate: Path | None = None

    def __str__(self) -> str:
        return f"{self.source}, {self.part}" if self.part else str(self.source)

    def open(self, join: bool) -> Stack:
        if not self.field:
            return read_quietly(self.source, self.series, join)
        stack = read_quietly(self.source / self.field)
        if stack.series_count > 1:
            raise ValueError(
                f"The field holds {stack.series_count} images, and a plate's result has "
                "room for one. Denoise that field by its own path."
            )
        return stack

    def anchored(self) -> "Item":
        """Return the item with absolute paths, which also work in a worker's folder."""
        source = (
            self.source.absolute() if isinstance(self.source, Path) else self.source
        )
        return replace(self, source=source, output=self.output.absolute())


class Outcome(NamedTuple):
    """How an image's job ended. It holds the report's sentences, but not its large maps."""

    kind: OutcomeKind
    summary: str = ""
    exact: str = ""
    warnings: Sequence[Notice] = ()
    error: Exception | None = None


class _Extent(NamedTuple):
    shape: Shape
    dtype: np.dtype[Any]


def outline(join: bool, item: Item, monitor: Monitor) -> Stack:
    """Return an image's metadata. Its `data` has only a shape and a type."""
    stack = item.open(join)
    return replace(
        stack,
        data=_Extent(stack.data.shape, stack.data.dtype),
        coarser=(),
        record=stack.record and {"software": stack.record.get("software")},
    )


@dataclass(frozen=True)
class Treatment:
    """How each image is treated, beside its settings.

    Attributes
    ----------
    skip_done
        Leave out an image whose output this very job has made.
    protected
        Further inputs, which no output may replace.
    """

    region: Ranges
    join: bool = False
    keep_dtype: bool = False
    overwrite: bool = False
    skip_done: bool = True
    protected: Sequence[Path] = ()

    def only_compares(self, item: Item) -> bool:
        """Tell whether the output exists and will not be replaced."""
        return not self.overwrite and item.output.exists()

    def dtype(self, item: Item, stack: Stack) -> np.dtype[Any]:
        return output_type(stack, item.plate or item.output, self.keep_dtype)

    def origin(self, item: Item, stack: Stack, settings: Settings) -> dict[str, Any]:
        dtype = self.dtype(item, stack)
        origin = origin_of(stack, item.series, settings, self.region, dtype)
        if item.field:
            origin["input"]["name"] = f"{item.source.name}/{item.field}"
        return origin

    def apply(
        self,
        item: Item,
        stack: Stack,
        settings: Settings,
        monitor: Monitor,
        announce: Callable[[], None] = lambda: None,
        needs: Callable[[int], None] = lambda _: None,
    ) -> Outcome:
        """Denoise an image unless it is done. `announce` is called if it is not."""
        origin, output = self.origin(item, stack, settings), item.output
        # A plate's finished fields are kept even under `overwrite`, as a job's tiles are.
        if self.skip_done and (item.plate or not self.overwrite) and output.exists():
            earlier = read_quietly(output).record or {}
            wanted = as_stored(with_given_settings(origin, settings), earlier, stack)
            if not record.differences(earlier, wanted):
                return Outcome(
                    "already done" if earlier["converged"] else "not converged"
                )
        if item.plate and self.only_compares(item):
            cause = f"{item.plate} has another result of this field."
            raise FileExistsError(Notice(cause, Remedy.OVERWRITE))
        target = image_target(output, [*stack.paths, *self.protected], self.overwrite)
        announce()
        result = denoise_stack(stack, target, settings, monitor, origin, needs)
        report = result.value
        kind: OutcomeKind = "denoised"
        if report.convergence.unconverged:
            kind = "not converged"
        elif not settings.psfs and all(map(is_smooth, report.noise)):
            kind = "already smooth"
        return Outcome(
            kind,
            result.summary,
            " ".join([*report.noise_found(exact=True), report.guarantee()]),
            result.notices,
        )


def denoise_alone(
    settings: Settings, work: tuple[Treatment, Item], monitor: Monitor
) -> Outcome:
    """Do all of an image's job, on a worker."""
    treatment, item = work
    return treatment.apply(item, item.open(treatment.join), settings, monitor)
