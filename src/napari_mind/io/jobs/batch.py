"""Denoises many files, each as a job of its own. The command and the widget share it."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from napari_mind.base.monitor import CancelledError, Monitor
from napari_mind.io import record
from napari_mind.io.jobs.denoising import denoise_stack, output_type
from napari_mind.io.jobs.output import Target, require_space
from napari_mind.io.jobs.provenance import as_stored, provenance
from napari_mind.io.reading import images_in, is_folder, is_image, read_quietly, stem
from napari_mind.io.stack import Stack
from napari_mind.pipeline.report import Report
from napari_mind.scheduling.execution import ClusterLostError
from napari_mind.settings.fields import Settings

SUFFIXES = {"tiff": ".ome.tif", "zarr": ".ome.zarr"}
_MARK = "_denoised"
OutcomeKind = Literal[
    "denoised", "not converged", "already done", "part of a set", "failed"
]


class Outcome(NamedTuple):
    source: Path
    kind: OutcomeKind
    report: Report | None = None
    error: Exception | None = None


def nested_images(top: Path, output: Path) -> list[Path]:
    """Return the images in a folder's subfolders, without results and unfinished jobs."""
    found = []
    for folder in sorted(top.iterdir()):
        skipped = folder.name.startswith(".") or folder.suffix == ".partial"
        # A link may lead back to a folder above it.
        if skipped or not is_folder(folder) or folder.is_symlink():
            continue
        if folder.resolve() != output.resolve():
            with contextlib.suppress(PermissionError):
                found += [p for p in images_in(folder) if _MARK not in p.name]
                found += nested_images(folder, output)
    return found


def outputs_for(
    inputs: Sequence[Path],
    folder: Path,
    suffix: str,
    join: bool = False,
    subfolders: bool = False,
) -> dict[Path, Path]:
    """Return each input's output. Inputs of the same name keep their outputs apart.

    With `subfolders`, the outputs lie in subfolders of the same names.
    """
    if folder.is_file() or is_image(folder):
        raise ValueError(
            f"With several inputs the output is a folder, and {folder} is not."
        )
    places: dict[Path, Path] = {}
    for path in inputs:
        if join or not is_folder(path):
            places[path] = folder
            continue
        for source in images_in(path) + (
            nested_images(path, folder) if subfolders else []
        ):
            places[source] = folder / source.parent.relative_to(path)
    if not places:
        raise ValueError(f"There is no image in {', '.join(map(str, inputs))}.")
    taken, jobs = Counter[str](), {}
    for source, place in places.items():
        name = source.resolve().name if is_folder(source) else stem(source)
        taken[key := str(place / name).lower()] += 1
        number = f"_{taken[key]}" if taken[key] > 1 else ""
        jobs[source] = place / f"{name}{_MARK}{number}{suffix}"
    outputs = {path.resolve() for path in jobs.values()}
    return {
        source: path for source, path in jobs.items() if source.resolve() not in outputs
    }


@dataclass(frozen=True)
class Batch:
    """How each file is treated.

    Attributes
    ----------
    settings_for
        Returns a stack's settings.
    announce
        Is told of each stack that is about to be denoised.
    skip_done
        Leave out a file whose output this very job has made.
    protected
        Further inputs, which no output may replace.
    """

    settings_for: Callable[[Stack], Settings]
    announce: Callable[[Stack], None] = lambda stack: None
    series: int = 0
    join: bool = False
    keep_dtype: bool = False
    overwrite: bool = False
    skip_done: bool = True
    protected: Sequence[Path] = ()

    def run(self, jobs: Mapping[Path, Path], monitor: Monitor) -> Iterator[Outcome]:
        """Yield each file's outcome as it ends."""
        recordings: set[frozenset[Path]] = set()
        for source, output in jobs.items():
            monitor.checkpoint()
            try:
                stack = read_quietly(source, self.series, self.join)
                # Each file of a linked set opens as the whole set.
                recording = frozenset(file.resolve() for file in stack.files[1:])
                if recording in recordings and not source.is_symlink():
                    outcome = Outcome(source, "part of a set")
                else:
                    recordings.add(recording)
                    outcome = self._one(source, stack, output, monitor)
            except (CancelledError, ClusterLostError):
                raise
            except Exception as error:  # One file's failure leaves the rest their turn.
                outcome = Outcome(source, "failed", error=error)
            yield outcome

    def _one(
        self, source: Path, stack: Stack, output: Path, monitor: Monitor
    ) -> Outcome:
        settings = self.settings_for(stack)
        dtype = output_type(stack, output, self.keep_dtype)
        origin = provenance(stack, self.series, dtype)
        if self.skip_done and not self.overwrite and output.exists():
            earlier = read_quietly(output).record or {}
            wanted = origin | {"settings": record.settings_record(settings)["settings"]}
            if not record.differences(earlier, as_stored(wanted, earlier, stack)):
                return Outcome(
                    source, "already done" if earlier["converged"] else "not converged"
                )
        target = Target(output, [*stack.files, *self.protected], self.overwrite)
        require_space(target, stack, dtype)
        self.announce(stack)
        report = denoise_stack(stack, target, settings, monitor, origin)
        return Outcome(
            source,
            "not converged" if report.convergence.unconverged else "denoised",
            report,
        )
