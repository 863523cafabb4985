"""The command that learns a model of a specimen."""

from argparse import Namespace
from pathlib import Path

from napari_mind.base.monitor import Monitor
from napari_mind.cli.console import Console
from napari_mind.cli.inputs import expanded, introduce, other_inputs
from napari_mind.io.inputs import Input
from napari_mind.io.jobs.output import require_free
from napari_mind.io.learning import listed_images
from napari_mind.io.reading import read_quietly
from napari_mind.learned.model import SUFFIX
from napari_mind.pipeline.learning.learner import evenly_chosen, learned
from napari_mind.settings.fields import Settings, positive


def learn(options: Namespace, settings: Settings, console: Console) -> int:
    output, seconds = Path(options.output), positive("seconds", options.seconds)
    # Otherwise a forgotten output would make the last input the output.
    if output.suffix.lower() != SUFFIX:
        raise ValueError(f"A model's name must end in {SUFFIX}, and {output} does not.")
    named = [path for name in options.inputs for path in expanded(name)]
    files = listed_images(named, options.join)
    stacks = [
        read_quietly(path, options.series, options.join)
        for path in evenly_chosen(files)
    ]
    paths = [path for stack in stacks for path in stack.paths]
    require_free(output, [*paths, *other_inputs(options, settings)], options.overwrite)
    if not output.absolute().parent.is_dir():
        raise FileNotFoundError(f"The folder {output.parent} does not exist.")
    if len(stacks) < len(files):
        console.say(f"Learning from {len(stacks)} of the {len(files)} files.")
    for stack in stacks:
        introduce(stack, options.series, settings, console)
    inputs = [Input.of(stack, settings) for stack in stacks]
    pairs = [(given.image, given.settings) for given in inputs]
    model, warnings = learned(
        pairs, seconds, Monitor(console.progress), inputs[0].names
    )
    for warning in warnings:
        console.complain("warning", warning)
    model.save(output, options.overwrite)
    console.say(model.summary())
    console.say(f"Wrote {output}")
    return 0
