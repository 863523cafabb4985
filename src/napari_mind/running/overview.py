"""What tiles need to know of their whole volume, computed once from a small copy of it."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from napari_mind.core import execution
from napari_mind.core.arrays import Region, Shape
from napari_mind.core.chunks import Reader, with_reading
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source


@dataclass(frozen=True)
class Overview:
    """A function of each whole volume, of which every tile gets its part.

    Attributes
    ----------
    sources
        The small copies. They are as long as the image along the axes outside `axes`.
    axes
        The axes of a volume. A volume's *place* is its position along all axes, with
        zero along these.
    function
        Takes a volume's window, its pixels from each source, and a monitor (by keyword).
    part
        Takes a tile's window, and the function's results for the volumes that it meets.
    stage
        The name of the progress stage while it is computed.
    origin
        Where in the image the tiles' first pixel lies, if they cover only a part of it.
    """

    sources: tuple[Source, ...]
    axes: tuple[int, ...]
    function: Callable[..., Any]
    part: Callable[..., Any]
    stage: str
    origin: Shape
    known: dict[Shape, Any] = field(default_factory=dict)

    @cached_property
    def name(self) -> str:
        return f"mind-overview-{execution.unique()}"

    @cached_property
    def _readers(self) -> list[Reader]:
        return [Reader(source) for source in self.sources]

    def places(self, windows: Iterable[Region]) -> list[Shape]:
        """Return the places of the volumes that these windows meet."""
        found = (
            itertools.product(
                *(
                    (0,) if axis in self.axes else range(part.start, part.stop)
                    for axis, part in enumerate(self._shifted(window))
                )
            )
            for window in windows
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(found)))

    def _shifted(self, window: Region) -> Region:
        pairs = zip(window, self.origin, strict=True)
        return tuple(slice(part.start + at, part.stop + at) for part, at in pairs)

    def task(self, place: Shape, monitor: Monitor) -> Task:
        window = tuple(
            slice(0, n) if axis in self.axes else slice(at, at + 1)
            for axis, (at, n) in enumerate(
                zip(place, self.sources[0].shape, strict=True)
            )
        )
        blocks = [window_of(window) for window_of in self._readers]
        return Task(
            (self.name, *place), self.function, window, *blocks, monitor=monitor
        )

    def for_tile(self, window: Region) -> Any:
        """Return a tile's part as an argument of its task."""
        places, shifted = self.places([window]), self._shifted(window)
        if all(place in self.known for place in places):
            return DataNode(None, self.part(shifted, *map(self.known.get, places)))
        references = [TaskRef((self.name, *place)) for place in places]
        return Task(None, self.part, shifted, *references)

    def prepare(self, windows: Iterable[Region], monitor: Monitor) -> None:
        """Compute the volumes that these windows meet, and forget all others."""
        places = self.places(windows)
        for place in self.known.keys() - set(places):
            del self.known[place]
        lacking = [place for place in places if place not in self.known]

        def graph(monitor: Monitor) -> execution.Graph:
            tasks = (self.task(place, monitor) for place in lacking)
            return with_reading({task.key: task for task in tasks}, self.sources)

        def receive(key: Any, result: Any) -> None:
            self.known[key[1:]] = result

        if lacking:
            monitor.progress(self.stage, 0, 0)
            keys = [(self.name, *place) for place in lacking]
            execution.run(graph, keys, receive, monitor)

    def computed_for(self, window: Region, monitor: Monitor) -> Any:
        """Return a window's part now."""
        self.prepare([window], monitor)
        return self.for_tile(window)()

    def every_place(self) -> Iterable[Shape]:
        shape = self.sources[0].shape
        return np.ndindex(*(1 if a in self.axes else n for a, n in enumerate(shape)))
