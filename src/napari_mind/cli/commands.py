"""What the command does."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from napari_mind.base.locations import Url, located
from napari_mind.base.monitor import Monitor
from napari_mind.cli.console import Console, without_logs
from napari_mind.cli.denoising import denoise
from napari_mind.cli.inputs import introduce, other_inputs
from napari_mind.cli.learning import learn
from napari_mind.cli.measuring import find_spots, measure
from napari_mind.cli.psf import measure_psf
from napari_mind.io import record, regions
from napari_mind.io.jobs.checking import check_stacks
from napari_mind.io.jobs.evidence import search_stack
from napari_mind.io.jobs.output import Target
from napari_mind.io.psfs import settings_from
from napari_mind.io.reading import is_folder, load_settings, read_quietly
from napari_mind.io.tables import require_csv
from napari_mind.optics.microscope import KINDS, microscopes
from napari_mind.pipeline.sentences import doubts
from napari_mind.scheduling.execution import ClusterLostError, scheduled
from napari_mind.settings.fields import (
    COMPUTED,
    OPTICS,
    Settings,
    camera_model,
    defaults_for,
    flag,
)

_FAILED, _BAD_USE, _INTERRUPTED = 1, 2, 130
_EXPECTED = (OSError, ValueError, TypeError, MemoryError, ImportError)


@without_logs()
def run(options: Namespace) -> int:
    console = Console(options.quiet)
    try:
        _require_local_outputs(options)
        if options.command == "psf":
            return measure_psf(options, console)
        if options.command == "methods":
            console.say(record.methods(read_quietly(options.result).record))
            return 0
        settings = _settings(options)
        with scheduled(options.scheduler, options.workers):
            commands = {
                "denoise": denoise,
                "check": _check,
                "evidence": _evidence,
                "measure": measure,
                "spots": find_spots,
                "learn": learn,
            }
            return commands[options.command](options, settings, console)
    except ClusterLostError as error:
        console.complain("error", error)
        return _FAILED if options.command == "denoise" else _BAD_USE
    except _EXPECTED as error:
        console.complain("error", error)
        return _BAD_USE
    except KeyboardInterrupt:
        resumes = options.command != "learn"
        advice = (
            "run the same command to continue." if resumes else "nothing was saved."
        )
        console.complain("interrupted", advice)
        return _INTERRUPTED


def _require_local_outputs(options: Namespace) -> None:
    for name in ("output", "map", "repair", "spots", "counts"):
        if isinstance(url := located(getattr(options, name, None) or ""), Url):
            raise ValueError(f"Cannot write {url}: an output is a file or a folder.")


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
    names = given.get("psf") or [COMPUTED] * bool(numbers)
    computed = [name in (*KINDS, COMPUTED) for name in names]
    if names and all(computed):
        return {"psf": microscopes(names, numbers)}
    if any(computed):
        raise ValueError("--psf takes either files or kinds of microscope, not both.")
    if numbers:
        flags = " or ".join(flag(OPTICS[name]) for name in numbers)
        raise ValueError(f"A PSF from a file needs no {flags}.")
    return {"psf": names} if names else {}


def _check(options: Namespace, settings: Settings, console: Console) -> int:
    noisy = read_quietly(options.noisy, options.series, options.join)
    denoised = read_quietly(
        options.denoised, join=is_folder(options.denoised) and options.join
    )
    files = [*noisy.paths, *denoised.paths, *other_inputs(options, settings)]
    map_target, repaired = (
        Target(Path(name), files, options.overwrite) if name else None
        for name in (options.map, options.repair)
    )
    if map_target and repaired and map_target.path.resolve() == repaired.path.resolve():
        raise ValueError("--map and --repair name the same file.")
    introduce(noisy, options.series, settings, console)
    about = denoised.record or {}
    if record.REGION in about:
        axes = settings.axes or about["settings"]["axes"] or noisy.axes
        if region := regions.covered(about[record.REGION], axes, noisy, denoised):
            console.say(
                f"The result covers {regions.as_text(about[record.REGION])}, and only "
                "that is checked. Positions count from the corner of that region."
            )
            noisy = noisy.relabelled(axes).cropped(region)
    monitor = Monitor(console.progress)
    verdict, complaint = check_stacks(
        noisy, denoised, settings, monitor, map_target, repaired
    )
    for warning in filter(
        None, [*doubts(verdict.noise, noisy.channel_labels), complaint]
    ):
        console.complain("warning", warning)
    console.say(verdict.summary)
    for target in filter(None, (map_target, repaired)):
        console.say(f"Wrote {target.path}")
    return 0 if verdict.passed else _FAILED


def _evidence(options: Namespace, settings: Settings, console: Console) -> int:
    stack = read_quietly(options.input, options.series, options.join)
    files = [*stack.paths, *other_inputs(options, settings)]
    map_target = (
        Target(Path(options.map), files, options.overwrite) if options.map else None
    )
    table = Path(options.spots) if options.spots else None
    if table:
        require_csv(table, files, options.overwrite)
    introduce(stack, options.series, settings, console)
    found, warnings = search_stack(
        stack, settings, Monitor(console.progress), map_target, table
    )
    for warning in warnings:
        console.complain("warning", warning)
    console.say(found.summary)
    for name in filter(None, (options.map, options.spots)):
        console.say(f"Wrote {name}")
    return 0
