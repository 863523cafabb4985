"""What the commands say about their input, and the other files that they read."""

import glob
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_mind.cli.console import Console
from napari_mind.core.locations import Location, Url, as_location, short_name
from napari_mind.core.outputs import Target, writing
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.io import record
from napari_mind.io.reading import is_folder, read_quietly, remarks
from napari_mind.io.settings import files_of
from napari_mind.io.tables import table_target
from napari_mind.io.writers.base import FLOAT
from napari_mind.jobs.identity import provenance
from napari_mind.jobs.images import image_target
from napari_mind.jobs.single import with_given_settings


def expand_wildcards(name: str) -> Sequence[Location]:
    """Expand wildcards, which Windows's shells leave to the program."""
    if isinstance(path := as_location(name), Url) or path.exists():
        return [path]
    # Brackets are common in folders' names, and are no wildcards on Windows.
    found = sorted(glob.glob(name.replace("[", "[[]")))  # noqa: PTH207
    return list(map(Path, found or [name]))


def other_inputs(options: Namespace, settings: Settings) -> list[Path]:
    dark = [as_location(options.dark)] if options.dark else []
    return [path for path in dark if isinstance(path, Path)] + files_of(settings)


def introduce(
    stack: Stack, series: int, settings: Settings, console: Console, part: str = ""
) -> None:
    """Describe an image. `part` names it, if all of its file's images are taken."""
    shape = " x ".join(map(str, stack.data.shape))
    name = part or short_name(stack.files[0])
    text = f"{name}: {settings.axes or stack.axes} {shape}, {stack.data.dtype}"
    if stack.series_count > 1 and not part:
        text += f", series {series} of 0 to {stack.series_count - 1} (--series picks another)"
    console.say(text)
    for remark in remarks(stack):
        console.complain("warning", remark)
    if stack.axes_guessed and not settings.axes:
        remedy = "pass --axes, such as --axes TYX"
        console.complain("warning", stack.describe_guess(remedy))


def companion(name: str, options: Namespace) -> Stack:
    """Read an image that goes with the input. A file of several gives the same series."""
    join = options.join and is_folder(name)
    first = read_quietly(name, join=join)
    several = options.series and first.series_count > 1
    return read_quietly(name, options.series, join) if several else first


@dataclass(frozen=True)
class Files:
    """The images that a command reads. Its outputs must spare them, and its jobs name them."""

    stacks: Sequence[Stack]
    options: Namespace
    settings: Settings

    @property
    def protected(self) -> list[Path]:
        own = [path for stack in self.stacks for path in stack.paths]
        return own + other_inputs(self.options, self.settings)

    def image(self, name: str | None) -> Target | None:
        """Return the target of an image that is written, if its name is given."""
        return (
            image_target(Path(name), self.protected, self.options.overwrite)
            if name
            else None
        )

    def table(self, name: str | None) -> Target | None:
        return (
            table_target(Path(name), self.protected, self.options.overwrite)
            if name
            else None
        )

    def job(self, task: str, **options: Any) -> dict[str, Any]:
        """Return what identifies a job. `options` are those that are not settings."""
        first, *others = (
            provenance(one, self.options.series, FLOAT) for one in self.stacks
        )
        origin = first | {record.TASK: task, "others": others, "options": options}
        return with_given_settings(origin, self.settings)


@contextmanager
def outputs(console: Console, *targets: Target | None) -> Iterator[None]:
    """Write those outputs that were asked for, and say so."""
    wanted = [target for target in targets if target]
    with writing(*wanted):
        yield
    console.wrote(*(target.path for target in wanted))
