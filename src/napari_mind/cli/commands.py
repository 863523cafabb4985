"""What the command does."""

import glob
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

from napari_mind.base.monitor import Monitor
from napari_mind.cli.console import Console, without_logs
from napari_mind.cli.inputs import introduce, other_inputs
from napari_mind.cli.measuring import find_spots, measure
from napari_mind.cli.psf import measure_psf
from napari_mind.io.jobs.batch import SUFFIXES, Batch, nested_images, outputs_for
from napari_mind.io.jobs.checking import check_stacks
from napari_mind.io.jobs.evidence import search_stack
from napari_mind.io.jobs.output import Target
from napari_mind.io.psfs import settings_from
from napari_mind.io.reading import is_folder, load_settings, read_quietly
from napari_mind.io.stack import Stack
from napari_mind.io.tables import require_csv
from napari_mind.optics.microscope import KINDS, microscopes
from napari_mind.pipeline.advice import joint_axes_with_time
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

_FAILED, _BAD_USE, _UNCONVERGED, _INTERRUPTED = 1, 2, 3, 130
_EXPECTED = (OSError, ValueError, TypeError, MemoryError)


@without_logs()
def run(options: Namespace) -> int:
    console = Console(options.quiet)
    try:
        if options.command == "psf":
            return measure_psf(options, console)
        settings = _settings(options)
        with scheduled(options.scheduler, options.workers):
            commands = {
                "denoise": _denoise,
                "check": _check,
                "evidence": _evidence,
                "measure": measure,
                "spots": find_spots,
            }
            return commands[options.command](options, settings, console)
    except ClusterLostError as error:
        console.complain("error", error)
        return _FAILED if options.command == "denoise" else _BAD_USE
    except _EXPECTED as error:
        console.complain("error", error)
        return _BAD_USE
    except KeyboardInterrupt:
        console.complain("interrupted", "run the same command to continue.")
        return _INTERRUPTED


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
        dark = read_quietly(
            options.dark, join=is_folder(Path(options.dark))
        ).data.squeeze()
    if camera := camera_model(given, dark):
        flags["noise"] = camera
    if flags.keys() & {"sigma", "noise"}:  # Either replaces a file's word on the noise.
        keywords = {k: v for k, v in keywords.items() if k not in ("sigma", "noise")}
    return settings_from(options.command, keywords | flags | _psf(given))


def _psf(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keyword that the flags on the optics stand for, if any is given."""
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


def _expanded(name: str) -> list[Path]:
    """Expand wildcards, which Windows's shells leave to the program."""
    if Path(name).exists():
        return [Path(name)]
    # Brackets are common in folders' names, and are no wildcards on Windows.
    found = sorted(glob.glob(name.replace("[", "[[]")))  # noqa: PTH207
    return list(map(Path, found or [name]))


def _denoise(options: Namespace, settings: Settings, console: Console) -> int:
    inputs = [path for name in options.inputs for path in _expanded(name)]
    output = Path(options.output)
    several = (
        len(inputs) > 1
        or (is_folder(inputs[0]) and not options.join)
        or (is_folder(output) and not output.suffix)
        or (inputs[0] != Path(options.inputs[0]) and not output.suffix)
    )
    jobs = {inputs[0]: output}
    if several:
        folders = [path for path in inputs if is_folder(path) and not options.join]
        if not options.subfolders and any(nested_images(f, output) for f in folders):
            console.say(
                "Images in subfolders are left out. Pass --subfolders for them."
            )
        suffix = SUFFIXES[options.format]
        jobs = outputs_for(inputs, output, suffix, options.join, options.subfolders)

    def announce(stack: Stack) -> None:
        introduce(stack, options.series, settings, console)
        if joint := joint_axes_with_time(stack.data, stack.fitting(settings)[1]):
            console.say(
                f"Neighbouring frames are alike, so --joint-axes {joint} would give a "
                "cleaner result."
            )

    batch = Batch(
        lambda stack: settings,
        announce,
        options.series,
        options.join,
        options.keep_dtype,
        options.overwrite,
        skip_done=several,
        protected=other_inputs(options, settings),
    )
    outcomes: Counter[str] = Counter()
    for source, kind, report, error in batch.run(jobs, Monitor(console.progress)):
        outcomes[kind] += 1
        if error:
            named = not several or source.name in str(error)
            console.complain("error" if named else f"error: {source}", error)
        if report:
            for warning in report.warnings():
                console.complain("warning", warning)
            console.say(report.summary())
            if options.exact:
                console.say(
                    " ".join([*report.noise_found(exact=True), report.guarantee()])
                )
            console.say(f"Wrote {jobs[source]}")
    if several:
        counts = ", ".join(f"{count} {kind}" for kind, count in outcomes.items())
        console.say(f"{len(jobs)} files: {counts}.")
    if outcomes["failed"]:
        return _FAILED
    return _UNCONVERGED if outcomes["not converged"] else 0


def _check(options: Namespace, settings: Settings, console: Console) -> int:
    noisy = read_quietly(options.noisy, options.series, options.join)
    denoised = read_quietly(
        options.denoised, join=is_folder(Path(options.denoised)) and options.join
    )
    files = [*noisy.files, *denoised.files, *other_inputs(options, settings)]
    evidence, repaired = (
        Target(Path(name), files, options.overwrite) if name else None
        for name in (options.map, options.repair)
    )
    if evidence and repaired and evidence.path.resolve() == repaired.path.resolve():
        raise ValueError("--map and --repair name the same file.")
    introduce(noisy, options.series, settings, console)
    monitor = Monitor(console.progress)
    verdict, complaint = check_stacks(
        noisy, denoised, settings, monitor, evidence, repaired
    )
    for warning in filter(
        None, [*doubts(verdict.noise, noisy.channel_labels), complaint]
    ):
        console.complain("warning", warning)
    console.say(verdict.summary)
    for target in filter(None, (evidence, repaired)):
        console.say(f"Wrote {target.path}")
    return 0 if verdict.passed else _FAILED


def _evidence(options: Namespace, settings: Settings, console: Console) -> int:
    stack = read_quietly(options.input, options.series, options.join)
    files = [*stack.files, *other_inputs(options, settings)]
    marks = Target(Path(options.map), files, options.overwrite) if options.map else None
    table = Path(options.spots) if options.spots else None
    if table:
        require_csv(table, files, options.overwrite)
    introduce(stack, options.series, settings, console)
    found, warnings = search_stack(
        stack, settings, Monitor(console.progress), marks, table
    )
    for warning in warnings:
        console.complain("warning", warning)
    console.say(found.summary)
    for name in filter(None, (options.map, options.spots)):
        console.say(f"Wrote {name}")
    return 0
