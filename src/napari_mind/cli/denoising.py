"""The command that denoises files, and what it says as they are done."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path

from napari_mind.cli.console import Console
from napari_mind.cli.inputs import expand_wildcards, introduce, other_inputs
from napari_mind.core.locations import as_location
from napari_mind.core.notices import counted
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.denoising.advice import joint_axes_with_time
from napari_mind.io import regions
from napari_mind.io.lazy import UnreadableError
from napari_mind.io.reading import is_folder
from napari_mind.jobs.batch import Batch, Listener
from napari_mind.jobs.items import Item, Outcome, Treatment
from napari_mind.jobs.naming import SUFFIXES, nested_images, outputs_for

_FAILED, _UNCONVERGED = 1, 3


def denoise(options: Namespace, settings: Settings, console: Console) -> int:
    region = regions.parse(" ".join(options.region or ()))
    inputs = [path for name in options.inputs for path in expand_wildcards(name)]
    output, every = Path(options.output), options.series == "all"
    as_folder = (
        is_folder(output) or every or inputs[0] != as_location(options.inputs[0])
    )
    folders = [p for p in inputs if isinstance(p, Path) and is_folder(p)]
    if options.join:
        folders = []
    several = len(inputs) > 1 or bool(folders) or (as_folder and not output.suffix)
    jobs = {inputs[0]: output}
    if several:
        if not options.subfolders and any(nested_images(f, output) for f in folders):
            console.say(
                "Images in subfolders are left out. Pass --subfolders for them."
            )
        suffix = SUFFIXES[options.format]
        jobs = outputs_for(inputs, output, suffix, options.join, options.subfolders)
    treatment = Treatment(
        region,
        options.join,
        options.keep_dtype,
        options.overwrite,
        skip_done=several or every,
        protected=other_inputs(options, settings),
    )
    outcomes = Batch(lambda _: settings, treatment, options.series).run(
        jobs, _Reporter(options, settings, console, several), console.monitor
    )
    kinds = Counter(outcome.kind for outcome in outcomes.values())
    if several or every:
        noun = "file" if len(outcomes) == len(jobs) else "image"
        counts = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        console.say(f"{counted(len(outcomes), noun)}: {counts}.")
    if kinds["failed"]:
        return _FAILED
    return _UNCONVERGED if kinds["not converged"] else 0


class _Reporter(Listener):
    def __init__(
        self, options: Namespace, settings: Settings, console: Console, several: bool
    ) -> None:
        self._options, self._settings = options, settings
        self._console, self._several = console, several

    def began(self, item: Item, stack: Stack, here: bool) -> None:
        settings, console = self._settings, self._console
        part = item.part and f"{item.source.name}, {item.part}"
        introduce(stack, item.series, settings, console, part)
        if stack.series_count > 1 and not part:
            console.say("Pass --series all to denoise all of them.")
        if here and (
            joint := joint_axes_with_time(stack.data, _named(stack, settings))
        ):
            console.say(
                f"Neighbouring frames are alike, so --joint-axes {joint} would give a "
                "cleaner result."
            )

    def progress(self, item: Item, stage: str, done: int, total: int) -> None:
        self._console.progress(stage, done, total)

    def foretold(self, text: str) -> None:
        self._console.say(text)

    def ended(self, item: Item, outcome: Outcome) -> None:
        console = self._console
        if error := outcome.error:
            # An error in reading names the file itself.
            unread = isinstance(error, UnreadableError | FileNotFoundError)
            anonymous = item.part or (self._several and not unread)
            console.complain(f"error: {item}" if anonymous else "error", error)
        if not outcome.summary:
            return
        for warning in outcome.warnings:
            console.complain("warning", warning)
        console.say(outcome.summary)
        if self._options.exact:
            console.say(outcome.exact)
        if not item.plate:
            console.wrote(item.output)

    def assembled(self, plate: Path, complete: bool) -> None:
        if complete:
            self._console.wrote(plate)
        else:
            self._console.complain(
                "error",
                f"{plate} appears once all its fields are done. The finished ones are kept. "
                "Run the same command again to do the rest.",
            )


def _named(stack: Stack, settings: Settings) -> Settings:
    return replace(settings, axes=settings.axes or stack.axes)
