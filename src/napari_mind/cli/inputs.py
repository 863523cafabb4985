"""What the commands say about their input, and the other files that they read."""

import glob
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from napari_mind.base.locations import Location, Url, located, short_name
from napari_mind.base.stack import Stack
from napari_mind.cli.console import Console
from napari_mind.io.psfs import files_of
from napari_mind.io.reading import remarks
from napari_mind.settings.fields import Settings


def expanded(name: str) -> Sequence[Location]:
    """Expand wildcards, which Windows's shells leave to the program."""
    if isinstance(path := located(name), Url) or path.exists():
        return [path]
    # Brackets are common in folders' names, and are no wildcards on Windows.
    found = sorted(glob.glob(name.replace("[", "[[]")))  # noqa: PTH207
    return list(map(Path, found or [name]))


def other_inputs(options: Namespace, settings: Settings) -> list[Path]:
    dark = [located(options.dark)] if options.dark else []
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
