"""The command that learns a model of a specimen."""

from argparse import Namespace
from pathlib import Path

from napari_mind.cli.console import Console
from napari_mind.cli.inputs import Files, expand_wildcards, introduce, outputs
from napari_mind.core.outputs import Target
from napari_mind.core.settings import Settings, positive
from napari_mind.denoising.learning.learner import evenly_chosen
from napari_mind.denoising.learning.model import SUFFIX, model_file
from napari_mind.io.inputs import complete_input
from napari_mind.io.reading import read_quietly
from napari_mind.jobs.learning import learn_from, listed_images


def learn(options: Namespace, settings: Settings, console: Console) -> int:
    output, seconds = Path(options.output), positive("seconds", options.seconds)
    # Otherwise a forgotten output would make the last input the output.
    if output.suffix.lower() != SUFFIX:
        raise ValueError(f"A model's name must end in {SUFFIX}, and {output} does not.")
    named = [path for name in options.inputs for path in expand_wildcards(name)]
    files = listed_images(named, options.join)
    stacks = [
        read_quietly(path, options.series, options.join)
        for path in evenly_chosen(files)
    ]
    protected = Files(stacks, options, settings).protected
    target = Target.file(output, protected, options.overwrite)
    with outputs(console, target):
        if len(stacks) < len(files):
            console.say(f"Learning from {len(stacks)} of the {len(files)} files.")
        for stack in stacks:
            introduce(stack, options.series, settings, console)
        inputs = [complete_input(stack, settings) for stack in stacks]
        result = learn_from(inputs, seconds, console.monitor)
        target.draft.write_bytes(model_file(result.value))
        console.tell(result)
    return 0
