"""Denoises many images, each as a job of its own. The command and the widget share it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from napari_mind.core.arrays import extent
from napari_mind.core.execution import ClusterLostError, worker_count
from napari_mind.core.locations import Location
from napari_mind.core.monitor import CancelledError, Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.io.readers.ngff import plate_of
from napari_mind.io.readers.plates import Plate
from napari_mind.jobs.dispatch import hand_over
from napari_mind.jobs.forecast import Forecast
from napari_mind.jobs.images import image_target, writer_for
from napari_mind.jobs.items import Item, Outcome, Treatment, denoise_alone, outline
from napari_mind.jobs.naming import output_of_part
from napari_mind.jobs.plates import PlateOutput
from napari_mind.jobs.single import region_in, with_given_settings

# An image of a usual tile's size keeps one worker busy, so small images run side by side. An
# image with many tiles per worker keeps all workers busy, and would take one worker too long.
_TILE_PIXELS, _TILES_PER_WORKER, _MOST_TILES = 2**18, 8, 256


class Listener:
    """Receives a batch's events, always in the thread that runs the batch."""

    def listed(self, items: Sequence[Item]) -> None:
        """Receive the list of all of the batch's images."""

    def began(self, item: Item, stack: Stack, here: bool) -> None:
        """Called before an image is denoised `here`, or else after a worker has denoised it.

        In the second case the stack is only an `outline`, and `ended` follows at once.
        """

    def progress(self, item: Item, stage: str, done: int, total: int) -> None:
        """Receive the progress of an image that all workers share."""

    def ended(self, item: Item, outcome: Outcome) -> None:
        """Receive the outcome of an image's job."""

    def foretold(self, text: str) -> None:
        """Receive a sentence on the time or the disk space that a large batch needs."""

    def assembled(self, plate: Path, complete: bool) -> None:
        """Called when a plate is `complete`, or else when some of its fields have failed."""


@dataclass(frozen=True)
class Batch:
    """What to do with each file. `settings_for` may get only a stack's `outline`."""

    settings_for: Callable[[Stack], Settings]
    treatment: Treatment
    series: int | Literal["all"] = 0

    def run(
        self, jobs: Mapping[Location, Path], listener: Listener, monitor: Monitor
    ) -> dict[Item, Outcome]:
        """Denoise each file into its output, and return the outcomes in the files' order."""
        with ExitStack() as held:
            return _BatchRun(self, listener, monitor, held).run(jobs)


@dataclass(frozen=True)
class _Work:
    """What the calling process knows of an image before it is denoised."""

    outline: Stack
    settings: Settings
    #: The result's pixels and bytes. Both are zero if an existing output is only compared.
    pixels: int
    disk: int


class _BatchRun:
    def __init__(
        self, batch: Batch, listener: Listener, monitor: Monitor, held: ExitStack
    ) -> None:
        """`held` keeps the targets of plates until the end."""
        self._held = held
        self._batch, self._treatment = batch, batch.treatment
        self._listener, self._monitor = listener, monitor
        self._items: list[Item] = []
        self._outlines: dict[Item, Stack] = {}
        self._outcomes: dict[Item, Outcome] = {}
        self._plates: dict[Item, PlateOutput] = {}

    def run(self, jobs: Mapping[Location, Path]) -> dict[Item, Outcome]:
        series = self._batch.series
        files = [
            Item(source, 0 if series == "all" else series, output)
            for source, output in jobs.items()
        ]
        if len(files) == 1 and series != "all":
            self._items = files
            self._listener.listed(files)
            self._denoise_here(files[0], None)
        else:
            self._list(files)
            self._denoise_all()
            self._assemble()
        return {item: self._outcomes[item] for item in self._items}

    @contextmanager
    def _guarded(self, item: Item) -> Iterator[None]:
        try:
            yield
        except (CancelledError, ClusterLostError):
            raise
        except Exception as error:  # One image's failure must not stop the others.
            self._outcomes[item] = Outcome("failed", error=error)

    def _end(self, item: Item) -> None:
        self._listener.ended(item, self._outcomes[item])
        self._count()

    def _count(self) -> None:
        if len(self._items) > 1:
            self._monitor.progress("images", len(self._outcomes), len(self._items))

    def _list(self, files: Sequence[Item]) -> None:
        self._open(files)
        recordings: set[frozenset[Location]] = set()
        for file in files:
            items = [file]
            if stack := self._outlines.get(file):
                # Each file of a linked set opens as the whole set.
                recording = frozenset(path.resolve() for path in stack.files[1:])
                if recording in recordings and not file.source.is_symlink():
                    self._outcomes[file] = Outcome("part of a set")
                elif self._batch.series == "all":
                    with self._guarded(file):
                        items = self._parts(file, stack)
                recordings.add(recording)
            self._items += items
        known = self._outlines.keys() | self._outcomes.keys()
        self._open([item for item in self._items if item not in known])
        self._listener.listed(self._items)

    def _open(self, items: Sequence[Item]) -> None:
        before = len(self._outlines) + len(self._outcomes)

        def receive(number: int, result: Stack | Exception) -> None:
            if isinstance(result, Exception):
                self._outcomes[items[number]] = Outcome("failed", error=result)
            else:
                self._outlines[items[number]] = result
            done = len(self._outlines) + len(self._outcomes) - before
            self._monitor.progress("opening", done, len(items))

        pieces = [(self._treatment.join, item.anchored()) for item in items]
        hand_over(outline, pieces, receive, self._monitor)

    def _parts(self, file: Item, first: Stack) -> list[Item]:
        """Return an item for each of a file's images."""
        source, output, count = file.source, file.output, first.series_count
        if plate := plate_of(source):
            fields = [
                Item(source, number, output_of_part(output, field), field, field)
                for number, field in enumerate(plate.fields)
            ]
            is_zarr = output.suffix.lower() == ".zarr"
            return self._into_plate(file, plate, fields) if is_zarr else fields
        parts = [f"series {number:0{len(str(count - 1))}}" for number in range(count)]
        return [
            Item(source, number, output_of_part(output, part), part)
            for number, part in enumerate(parts)
            if count > 1
        ] or [file]

    def _into_plate(self, file: Item, plate: Plate, fields: list[Item]) -> list[Item]:
        treatment, output, first = self._treatment, file.output, self._outlines[file]
        done = [replace(f, output=output / f.field, plate=output) for f in fields]
        settings = self._batch.settings_for(first)
        if treatment.only_compares(file) and treatment.only_compares(done[0]):
            # If the first field was made with other settings, one error is enough for all
            # fields.
            denoise_alone(settings, (treatment, done[0]), self._monitor)
            if all(map(treatment.only_compares, done)):
                return done
        inputs = [*first.paths, *treatment.protected]
        built = PlateOutput(plate, image_target(output, inputs, treatment.overwrite))
        self._held.enter_context(built.target.held())
        task: dict[str, Any] = {
            "input": {"name": file.source.name, "series": "all"},
            "dtype": treatment.dtype(file, first).name,
            "region": treatment.region,
        }
        built.begin(with_given_settings(task, settings))
        self._plates[file] = built
        return [replace(item, output=built.output_of(item.field)) for item in done]

    def _work(self, item: Item) -> _Work:
        stack = self._outlines[item]
        settings = self._batch.settings_for(stack)
        pixels = math.prod(extent(region_in(stack, settings, self._treatment.region)))
        if self._treatment.only_compares(item):
            pixels = 0
        size = self._treatment.dtype(item, stack).itemsize
        overhead = writer_for(item.plate or item.output).overhead
        return _Work(stack, settings, pixels, round(pixels * size * overhead))

    def _denoise_all(self) -> None:
        waiting: dict[Item, _Work] = {}
        for item in self._items:
            if item not in self._outcomes:
                with self._guarded(item):
                    waiting[item] = self._work(item)
        for item in self._items:
            if item not in waiting:
                self._end(item)
        self._count()
        pixels = sum(work.pixels for work in waiting.values())
        forecast = Forecast(pixels, self._listener.foretold)
        forecast.needs(sum(work.disk for work in waiting.values()))
        # The first image runs here, so that calibrating and compiling happen once and not on
        # every worker.
        warm = False
        while waiting:
            self._monitor.checkpoint()
            if small := _small(waiting, warm):
                self._hand_over({item: waiting.pop(item) for item in small}, forecast)
                continue
            item = next(iter(waiting))
            self._denoise_here(item, (forecast, waiting.pop(item).pixels))
            warm = warm or bool(self._outcomes[item].summary)

    def _hand_over(self, works: Mapping[Item, _Work], forecast: Forecast) -> None:
        items = list(works)

        def receive(number: int, result: Outcome | Exception) -> None:
            item, work = items[number], works[items[number]]
            if isinstance(result, Exception):
                result = Outcome("failed", error=result)
            self._outcomes[item] = result
            if result.summary:
                self._listener.began(item, work.outline, here=False)
            self._end(item)
            (forecast.advance if result.summary else forecast.drop)(work.pixels)

        pieces = [(works[i].settings, (self._treatment, i.anchored())) for i in items]
        hand_over(denoise_alone, pieces, receive, self._monitor)

    def _denoise_here(self, item: Item, share: tuple[Forecast, int] | None) -> None:
        """Spread an image's tiles over all workers.

        In a batch, `share` holds the batch's forecast and this image's number of pixels.
        """
        treatment, listener = self._treatment, self._listener
        monitor = Monitor(partial(listener.progress, item), self._monitor.cancelled)
        with self._guarded(item):
            stack = item.open(treatment.join)
            settings = self._batch.settings_for(stack)
            pixels = math.prod(extent(region_in(stack, settings, treatment.region)))
            forecast, pixels = share or (Forecast(pixels, listener.foretold), pixels)

            self._outcomes[item] = treatment.apply(
                item,
                stack,
                settings,
                forecast.watching(monitor, pixels),
                partial(listener.began, item, stack, here=True),
                # A batch has already announced its disk space.
                (lambda _: None) if share else forecast.needs,
            )
        self._end(item)

    def _assemble(self) -> None:
        failed = {i.plate for i, outcome in self._outcomes.items() if outcome.error}
        for file, built in self._plates.items():
            with self._guarded(file):
                if file.output not in failed:
                    built.finish()
                self._listener.assembled(file.output, file.output not in failed)
            if file in self._outcomes:
                self._items.append(file)
                self._end(file)


def _small(waiting: Mapping[Item, _Work], warm: bool) -> list[Item]:
    """Return the images that are better done side by side, each by one worker."""
    if (workers := worker_count()) == 1:
        return []
    tiles = min(len(waiting), _TILES_PER_WORKER * workers, _MOST_TILES) * warm
    small = [
        item for item, work in waiting.items() if work.pixels <= tiles * _TILE_PIXELS
    ]
    return small if len(small) > 1 else []
