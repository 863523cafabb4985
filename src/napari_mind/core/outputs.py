"""The one safe way to write an output, be it an image, a table, a plate or a model.

Everything is written into a folder `OUTPUT.partial`, which one run at a time holds. The output
is moved into place when it is complete, so an earlier one stays whole until then. The folder
also holds what a later run needs to continue: docs/formats.md has its format.
"""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock

from napari_mind.core.durable import flush, flush_tree
from napari_mind.core.locations import Location
from napari_mind.core.notices import Notice, Remedy

# The lock's file may be deleted when the lock is released. So a second file shows that the
# folder is ours.
_LOCK, _MARK = "lock", "napari-mind-job"
_DRAFT, _JOB = "unfinished", "job.json"


@dataclass(frozen=True)
class Target:
    """Where an output is to go. Making one checks that it may go there."""

    path: Path
    #: What no output may replace.
    inputs: Sequence[Location] = ()
    overwrite: bool = False

    def __post_init__(self) -> None:
        path, folder = self.path, self.folder
        if would_change(path, self.inputs) or would_change(folder, self.inputs):
            raise FileExistsError(
                f"Cannot write {path}: that would change the input. Choose another name."
            )
        if path.exists() and not self.overwrite:
            raise FileExistsError(Notice(f"{path} exists.", Remedy.OVERWRITE))
        foreign = folder.exists() and not (folder / _MARK).exists()
        if foreign and (folder.is_file() or any(folder.iterdir())):
            raise FileExistsError(
                f"{folder} is in the way, and is not a job of napari-mind."
            )

    @classmethod
    def file(cls, path: Path, inputs: Sequence[Location], overwrite: bool) -> "Target":
        """Return the target of a single file, in a folder that exists."""
        target = cls(path, inputs, overwrite)
        if path.is_dir():
            raise FileExistsError(f"{path} is a folder, and is never replaced.")
        if not path.absolute().parent.is_dir():
            raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
        return target

    @property
    def folder(self) -> Path:
        return _folder_of(self.path)

    @property
    def draft(self) -> Path:
        """The output while it is written."""
        return self.folder / _DRAFT

    @property
    def job_file(self) -> Path:
        return self.folder / _JOB

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. Afterwards the folder is removed, unless it `has_job`."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / _MARK).touch()
        except OSError as error:
            raise type(error)(f"Cannot write {self.path}: {error.strerror}.") from None
        try:
            lock = filelock.FileLock(self.folder / _LOCK, blocking=False).acquire()
        except filelock.Timeout:
            raise FileExistsError(f"Another run is writing {self.path}.") from None
        try:
            with lock:
                yield
        finally:
            if not has_job(self.path):
                self.job_file.unlink(missing_ok=True)
                shutil.rmtree(self.folder, ignore_errors=True)

    def clear(self) -> None:
        """Remove what an earlier run left."""
        self.job_file.unlink(missing_ok=True)
        for entry in self.folder.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry)
            elif entry.name not in (_LOCK, _MARK):
                entry.unlink()

    def finish(self) -> None:
        """Move the draft into place."""
        path, draft = self.path, self.draft
        flush_tree(draft)
        if path.exists() and not self.overwrite:
            raise FileExistsError(
                f"{path} appeared during the run. Move it, and run again."
            )
        if path.is_dir() or (path.exists() and draft.is_dir()):
            path.replace(self.folder / "replaced")
        draft.replace(path)
        flush(path.parent)

    def write(self, content: bytes) -> None:
        """Write a whole file."""
        with writing(self):
            self.draft.write_bytes(content)


@contextmanager
def writing(*targets: Target) -> Iterator[None]:
    """Hold some targets while their drafts are written, and then move all into place."""
    if len({target.path.resolve() for target in targets}) < len(targets):
        raise ValueError("Two outputs name the same file.")
    with ExitStack() as held:
        for target in targets:
            held.enter_context(target.held())
        yield
        for target in targets:
            target.finish()


def has_job(path: Path) -> bool:
    """Tell whether an output has an unfinished job, which a later run can continue."""
    return all((_folder_of(path) / name).exists() for name in (_JOB, _DRAFT))


def would_change(path: Path, inputs: Iterable[Location]) -> bool:
    """Tell whether a path is one of the inputs, or lies in one, or holds one."""
    path = path.resolve()
    return any(
        source.is_relative_to(path)
        or path.is_relative_to(source)
        or (source.exists() and path.exists() and source.samefile(path))
        for source in (one.resolve() for one in inputs if isinstance(one, Path))
    )


def _folder_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")
