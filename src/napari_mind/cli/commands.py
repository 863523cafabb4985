"""What the command does."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from napari_mind.cli.checking import check
from napari_mind.cli.console import Console, without_logs
from napari_mind.cli.denoising import denoise
from napari_mind.cli.interruption import Interruption
from napari_mind.cli.learning import learn
from napari_mind.cli.measuring import find_spots, map_evidence, measure
from napari_mind.cli.psf import measure_psf
from napari_mind.core.execution import ClusterLostError, scheduled
from napari_mind.core.locations import Url, as_location
from napari_mind.core.outputs import has_job
from napari_mind.core.settings import COMPUTED, OPTICS, Settings, defaults_for, flag
from napari_mind.deconvolution.optics.microscope import KINDS, microscopes
from napari_mind.io import record
from napari_mind.io.reading import is_folder, load_settings, read_quietly
from napari_mind.io.settings import settings_from
from napari_mind.noise.camera import camera_model

_FAILED, _BAD_USE = 1, 2
_EXPECTED = (OSError, ValueError, TypeError, MemoryError, ImportError)
_COMMANDS = {
    "denoise": denoise,
    "check": check,
    "evidence": map_evidence,
    "measure": measure,
    "spots": find_spots,
    "learn": learn,
}


@without_logs()
def run_command(options: Namespace, interruption: Interruption) -> int:
    console = Console(options.quiet, lambda: interruption.pressed)
    try:
        interruption.outcome = partial(
            _what_is_saved, options, _outputs(options), console
        )
        if options.command == "psf":
            return measure_psf(options, console)
        if options.command == "methods":
            console.say(record.methods(read_quietly(options.result).record))
            return 0
        settings = _settings(options)
        with scheduled(options.scheduler, options.workers):
            return _COMMANDS[options.command](options, settings, console)
    except _EXPECTED as error:
        if interruption.pressed:
            raise
        console.complain("error", error)
        lost = isinstance(error, ClusterLostError)
        return _FAILED if lost and options.command == "denoise" else _BAD_USE
    finally:
        console.end_bar()


def _outputs(options: Namespace) -> list[Path]:
    paths = []
    for option in ("output", "map", "repair", "spots", "counts"):
        if name := getattr(options, option, None):
            if isinstance(path := as_location(name), Url):
                raise ValueError(
                    f"Cannot write {path}: an output is a file or a folder."
                )
            paths.append(path)
    return paths


def _what_is_saved(
    options: Namespace, outputs: Sequence[Path], console: Console
) -> str:
    batch = options.command == "denoise" and (
        is_folder(outputs[0]) or options.series == "all"
    )
    if batch or any(map(has_job, outputs)):
        return "run the same command to continue."
    return (
        "the outputs were already written."
        if console.has_written
        else "nothing was saved."
    )


def _settings(options: Namespace) -> Settings:
    given = vars(options)
    keywords: dict[str, Any] = (
        load_settings(given["settings"]) if given.get("settings") else {}
    )
    flags = {
        name: given[name] for name in defaults_for(options.command) if name in given
    }
    dark = None
    if options.dark:
        dark = read_quietly(options.dark, join=is_folder(options.dark)).data.squeeze()
    if camera := camera_model(given, dark):
        flags["noise"] = camera
    # Either flag replaces the noise settings of a settings file.
    if flags.keys() & {"sigma", "noise"}:
        keywords = {k: v for k, v in keywords.items() if k not in ("sigma", "noise")}
    return settings_from(options.command, keywords | flags | _psf(given))


def _psf(given: dict[str, Any]) -> dict[str, Any]:
    """Return the `psf` keyword that the flags for the optics describe, if any is given."""
    numbers = {name: given[short] for name, short in OPTICS.items() if given.get(short)}
    names = given.get("psf") or ([COMPUTED] if numbers else [])
    computed = [name in (*KINDS, COMPUTED) for name in names]
    if names and all(computed):
        return {"psf": microscopes(names, numbers)}
    if any(computed):
        raise ValueError("--psf takes either files or kinds of microscope, not both.")
    if numbers:
        flags = " or ".join(flag(OPTICS[name]) for name in numbers)
        raise ValueError(f"A PSF from a file needs no {flags}.")
    return {"psf": names} if names else {}
