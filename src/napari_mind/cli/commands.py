"""What the command does."""

from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

from napari_mind.base.monitor import Monitor
from napari_mind.cli.console import Console
from napari_mind.io import record
from napari_mind.io.jobs.checking import check_stacks
from napari_mind.io.jobs.denoising import denoise_stack, provenance
from napari_mind.io.jobs.output import Target
from napari_mind.io.readers.ngff import is_zarr
from napari_mind.io.reading import is_image, load_settings, read, stem
from napari_mind.io.stack import Stack
from napari_mind.pipeline.advice import joint_axes_with_time
from napari_mind.pipeline.report import doubts
from napari_mind.scheduling.execution import scheduled
from napari_mind.settings.fields import Settings, camera_model, defaults_for

_FAILED, _BAD_USE, _UNCONVERGED, _INTERRUPTED = 1, 2, 3, 130
_EXPECTED = (OSError, ValueError, TypeError, MemoryError)


def run(options: Namespace) -> int:
    console = Console(options.quiet)
    try:
        settings = _settings(options)
        with scheduled(options.scheduler, options.workers):
            return (_denoise if options.command == "denoise" else _check)(
                options, settings, console
            )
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
    dark = read(options.dark).data.squeeze() if options.dark else None
    if camera := camera_model(given, dark):
        flags["noise"] = camera
    if flags.keys() & {"sigma", "noise"}:  # Either replaces a file's word on the noise.
        keywords = {k: v for k, v in keywords.items() if k not in ("sigma", "noise")}
    return Settings.from_keywords(options.command, keywords | flags)


def _dark_files(options: Namespace) -> list[Path]:
    return [Path(options.dark)] if options.dark else []


def _denoise(options: Namespace, settings: Settings, console: Console) -> int:
    inputs, output = [Path(name) for name in options.inputs], Path(options.output)
    batch = (
        len(inputs) > 1
        or _is_folder(inputs[0])
        or (_is_folder(output) and not output.suffix)
    )
    jobs = _batch(inputs, output, options.format) if batch else {inputs[0]: output}
    outcomes: Counter[str] = Counter()
    for source, path in jobs.items():
        try:
            outcomes[_denoise_one(source, path, options, settings, console, batch)] += 1
        except Exception as error:  # Whatever one file does, the others get their turn.
            named = not batch or source.name in str(error)
            console.complain("error" if named else f"error: {source}", error)
            outcomes["failed"] += 1
    if batch:
        counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
        console.say(f"{len(jobs)} files: {counts}.")
    return (
        _FAILED
        if outcomes["failed"]
        else _UNCONVERGED
        if outcomes["not converged"]
        else 0
    )


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _batch(inputs: list[Path], folder: Path, format_: str) -> dict[Path, Path]:
    """Return each input's output. Inputs of the same name keep their outputs apart."""
    if folder.is_file() or is_image(folder):
        raise ValueError(
            f"With several inputs the last argument is a folder, and {folder} is not."
        )
    sources = []
    for path in inputs:
        inside = sorted(path.iterdir()) if _is_folder(path) else None
        sources += (
            [path]
            if inside is None
            else [p for p in inside if is_image(p) and p.name[0] != "."]
        )
    if not sources:
        raise ValueError(f"There is no image in {', '.join(map(str, inputs))}.")
    suffix, taken, jobs = (
        ".ome.tif" if format_ == "tiff" else ".ome.zarr",
        Counter[str](),
        {},
    )
    for source in dict.fromkeys(sources):
        name = stem(source)
        taken[name.lower()] += 1
        number = f"_{taken[name.lower()]}" if taken[name.lower()] > 1 else ""
        jobs[source] = folder / f"{name}_denoised{number}{suffix}"
    outputs = {path.resolve() for path in jobs.values()}
    return {
        source: path for source, path in jobs.items() if source.resolve() not in outputs
    }


def _denoise_one(
    source: Path,
    path: Path,
    options: Namespace,
    settings: Settings,
    console: Console,
    batch: bool,
) -> str:
    stack = read(source, options.series)
    origin = provenance(stack, options.series, options.keep_dtype)
    if (
        batch
        and not options.overwrite
        and (earlier := _same_run(path, settings, origin))
    ):
        return "already done" if earlier["converged"] else "not converged"
    target = Target(path, [*stack.files, *_dark_files(options)], options.overwrite)
    _introduce(stack, options.series, settings, console)
    if joint := joint_axes_with_time(stack.data, stack.fitting(settings)[1]):
        console.say(
            f"Neighbouring frames are alike, so --joint-axes {joint} would give a "
            "cleaner result."
        )
    report = denoise_stack(stack, target, settings, Monitor(console.progress), origin)
    for warning in report.warnings():
        console.complain("warning", warning)
    console.say(f"{report.summary()}\nWrote {path}")
    return "not converged" if report.convergence.unconverged else "denoised"


def _same_run(path: Path, settings: Settings, origin: dict[str, Any]) -> Any:
    """Return the record of an output that this very job has made, if there is one."""
    earlier = (path.exists() and read(path).record) or {}
    wanted = origin | {"settings": record.settings_record(settings)["settings"]}
    return None if record.differences(earlier, wanted) else earlier


def _introduce(stack: Stack, series: int, settings: Settings, console: Console) -> None:
    shape = " x ".join(map(str, stack.data.shape))
    text = f"{stack.files[0].name}: {settings.axes or stack.axes} {shape}, {stack.data.dtype}"
    if stack.series_count > 1:
        text += f", series {series} of 0 to {stack.series_count - 1} (--series picks another)"
    console.say(text)
    if stack.axes_guessed and not settings.axes:
        console.complain(
            "warning",
            f"the axes of {stack.files[0].name} are unlabelled, and {stack.axes} is a "
            "guess. If it is wrong, pass --axes, such as --axes TYX.",
        )


def _check(options: Namespace, settings: Settings, console: Console) -> int:
    noisy, denoised = read(options.noisy, options.series), read(options.denoised)
    files = [*noisy.files, *denoised.files, *_dark_files(options)]
    evidence, repaired = (
        Target(Path(name), files, options.overwrite) if name else None
        for name in (options.map, options.repair)
    )
    if evidence and repaired and evidence.path.resolve() == repaired.path.resolve():
        raise ValueError("--map and --repair name the same file.")
    _introduce(noisy, options.series, settings, console)
    monitor = Monitor(console.progress)
    verdict, complaint = check_stacks(
        noisy, denoised, settings, monitor, evidence, repaired
    )
    for warning in filter(None, [*doubts(verdict.noise), complaint]):
        console.complain("warning", warning)
    console.say(verdict.summary)
    for target in filter(None, (evidence, repaired)):
        console.say(f"Wrote {target.path}")
    return 0 if verdict.passed else _FAILED
