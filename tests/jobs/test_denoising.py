"""From file to file: safety, resuming and bounded reading."""

import errno
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from outputs import OUTPUTS, pixels
from scenes import noisy

import napari_mind as mind
from napari_mind.core.monitor import SILENT
from napari_mind.core.outputs import Target
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.denoising.task import Denoise
from napari_mind.io.writers import ome_tiff, ome_zarr
from napari_mind.jobs import identity, journal
from napari_mind.jobs.journal import JobStore
from napari_mind.jobs.single import denoise_stack
from napari_mind.running import groups

QUICK = {"sigma": 1, "threshold": 4.5, "tile": 32}


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_is_replaced_only_when_asked(plane, tmp_path, name):
    mind.denoise_file(plane, tmp_path / name, **QUICK)
    first = pixels(tmp_path / name)
    with pytest.raises(FileExistsError, match="overwrite"):
        mind.denoise_file(plane, tmp_path / name, sigma=2)
    with pytest.raises(mind.CancelledError):
        interrupted(plane, tmp_path / name, after=2, overwrite=True, sigma=2)
    np.testing.assert_array_equal(pixels(tmp_path / name), first)
    mind.denoise_file(plane, tmp_path / name, overwrite=True, sigma=3)
    assert not np.array_equal(pixels(tmp_path / name), first)
    assert {path.name for path in tmp_path.iterdir()} == {"in.tif", name}


def test_the_input_and_strangers_are_never_written(plane, tmp_path):
    (tmp_path / "link.tif").symlink_to(plane)
    (tmp_path / "hard.tif").hardlink_to(plane)
    zarr.open_group(tmp_path / "in.zarr").create_array("a", data=noisy((9, 9)))
    pairs = [(plane, tmp_path / name) for name in ("in.tif", "link.tif", "hard.tif")]
    pairs += [
        (tmp_path / "in.zarr", tmp_path / "in.zarr/b.zarr"),
        (tmp_path / "in.zarr/a", tmp_path / "in.zarr"),
    ]
    for source, output in pairs:
        with pytest.raises(FileExistsError, match="change the input"):
            mind.denoise_file(source, output, overwrite=True)
    for folder in ("notes.zarr", "out.zarr.partial"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "thesis.txt").touch()
        with pytest.raises(FileExistsError):
            mind.denoise_file(
                plane, tmp_path / folder.removesuffix(".partial"), overwrite=True
            )
        assert os.listdir(tmp_path / folder) == ["thesis.txt"]  # noqa: PTH208


def interrupted(source, output, after, **keywords):
    seen = []
    monitor = mind.Monitor(
        lambda stage, done, total: seen.append(done * (stage == "denoising")),
        lambda: max(seen, default=0) >= after,
    )
    # On threads, a cancelled tile could still start after this has returned.
    with dask.config.set(scheduler="sync"):
        mind.denoise_file(source, output, monitor=monitor, **QUICK | keywords)


@pytest.fixture
def solved(monkeypatch):
    """The windows that get solved."""
    windows, solve = [], Denoise.tile

    def counting(task, window, *rest):
        windows.append(window)
        return solve(task, window, *rest)

    monkeypatch.setattr(Denoise, "tile", counting)
    return windows


@pytest.fixture
def small_blocks(monkeypatch):
    """Outputs are written in blocks of four tiles of 32 x 32, between short batches."""
    monkeypatch.setattr(ome_tiff, "_BLOCK_BYTES", 2**14)
    monkeypatch.setattr(ome_zarr, "_LEAST_BYTES", 2**14)
    monkeypatch.setattr(groups, "_TASKS_PER_WORKER", 1)
    monkeypatch.setattr("napari_mind.io.lazy._MAPPED_EDGE", 32)


@pytest.mark.parametrize("name", OUTPUTS)
def test_blocks_are_written_on_the_way_and_their_tiles_discarded(
    tmp_path, name, small_blocks
):
    image, waiting = noisy((320, 100)).astype(np.float32), []
    tifffile.imwrite(tmp_path / "in.tif", image)

    def count(*_):
        waiting.append(len(list(tmp_path.glob("*.partial/tile-*"))))

    settings = QUICK | {"refine": False, "tolerance": 0.5}
    with dask.config.set(num_workers=2):
        mind.denoise_file(
            tmp_path / "in.tif",
            tmp_path / name,
            monitor=mind.Monitor(count),
            **settings,
        )
    assert 8 <= max(waiting) <= 24  # of 40
    np.testing.assert_array_equal(
        pixels(tmp_path / name), mind.denoise(image, **settings)
    )


def test_a_task_that_outlives_its_run_writes_nothing(tmp_path):
    first = JobStore.claim(tmp_path, None)
    first.save((0, 0), np.ones(3))
    second = JobStore.claim(tmp_path, None)
    with pytest.raises(FileNotFoundError, match="cannot see this run"):
        first.save((0, 0), np.zeros(3))
    assert second.load((0, 0)).all()


def test_finders_litter_does_not_stop_a_job_from_resuming(tmp_path, solved):
    source, output = tmp_path / "in.zarr", tmp_path / "out.tif"
    zarr.save_array(source, noisy((96, 128)))
    with pytest.raises(mind.CancelledError):
        interrupted(source, output, after=4)
    (source / ".DS_Store").write_text("icons")
    solved.clear()
    mind.denoise_file(source, output, **QUICK)
    assert 0 < len(solved) <= 8


KILLED = """
import os, signal, sys
import napari_mind as mind
from napari_mind.jobs.journal import Journal
from napari_mind.core.outputs import Target

source, output, owner, method, survive = sys.argv[1:]
owner, calls = {"Journal": Journal, "Target": Target}[owner], []
original = getattr(owner, method)

def dying(*arguments, **keywords):
    calls.append(None)
    if len(calls) > int(survive):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments, **keywords)

setattr(owner, method, dying)
mind.denoise_file(source, output, sigma=1, threshold=4.5, tile=32)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_job_killed_again_and_again_gives_the_same_bytes(
    plane, tmp_path, name, solved
):
    output = tmp_path / name
    points = [
        ("Journal", "_append", "3"),
        ("Journal", "mark_written", "0"),
        ("Target", "finish", "0"),
    ]
    for point in points:
        status = subprocess.run(
            [sys.executable, "-c", KILLED, plane, output, *point], check=False
        )
        assert status.returncode == -9
        assert not output.exists()
    lines = (tmp_path / f"{name}.partial/journal.jsonl").read_text().splitlines()
    solved_groups = [entry.get("group", []) for entry in map(json.loads, lines)]
    counts = Counter(tuple(index) for group in solved_groups for index in group)
    assert list(counts.values()) == [1] * 12
    report = mind.denoise_file(plane, output, **QUICK)
    assert (solved, report.convergence.tiles) == ([], 12)
    mind.denoise_file(plane, tmp_path / f"unbroken-{name}", **QUICK)
    assert pixels(output).tobytes() == pixels(tmp_path / f"unbroken-{name}").tobytes()


def test_a_full_disk_loses_no_finished_tile(plane, tmp_path, solved, monkeypatch):
    append = journal.Journal._append

    def filling(self, **entry):
        if self.convergence.tiles == 7:
            with self._path.open("a") as file:
                file.write('{"solv')
            raise OSError(errno.ENOSPC, "No space left on device")
        append(self, **entry)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):  # noqa: PT012
        patch.setattr(journal.Journal, "_append", filling)
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    wanted = mind.denoise(tifffile.imread(plane), **QUICK)
    solved.clear()
    mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    assert len(solved) == 5
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), wanted)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_power_cut_loses_no_more_than_a_kill(
    plane, tmp_path, name, solved, monkeypatch, small_blocks
):
    """The device is taken to hold each file as it was when it was last flushed."""
    device, fsync = {}, os.fsync

    def recording(descriptor):
        fsync(descriptor)
        if (path := Path(f"/proc/self/fd/{descriptor}")).is_file():
            device[path.stat().st_ino] = path.read_bytes()

    with monkeypatch.context() as patch, pytest.raises(mind.CancelledError):  # noqa: PT012
        patch.setattr(os, "fsync", recording)
        interrupted(plane, tmp_path / name, after=11)
    folder = tmp_path / f"{name}.partial"
    for path in filter(Path.is_file, folder.rglob("*")):
        path.write_bytes(device.get(path.stat().st_ino, b""))
    entries = (folder / "journal.jsonl").read_text()
    assert entries.count("group") >= 11
    assert "block" in entries
    (folder / "journal.jsonl").write_text(entries + "\0" * 9 + "]}\n")
    wanted = mind.denoise(tifffile.imread(plane), **QUICK)
    solved.clear()
    mind.denoise_file(plane, tmp_path / name, **QUICK)
    assert len(solved) == 12 - entries.count("group")
    np.testing.assert_array_equal(pixels(tmp_path / name), wanted)


def test_changed_settings_or_input_are_noticed(plane, tmp_path):
    with pytest.raises(mind.CancelledError):
        interrupted(plane, tmp_path / "out.zarr", after=3)
    with pytest.raises(FileExistsError, match="settings changed"):
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK | {"sigma": 2})
    tifffile.imwrite(plane, changed := noisy((96, 128), 1).astype(np.float32))
    with pytest.raises(FileExistsError, match="input changed"):
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    mind.denoise_file(plane, tmp_path / "out.zarr", overwrite=True, **QUICK)
    np.testing.assert_array_equal(
        pixels(tmp_path / "out.zarr"), mind.denoise(changed, **QUICK)
    )


def test_free_space_is_checked_first(plane, tmp_path, solved, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(OSError, match="MB free"):
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    assert not solved
    assert list(tmp_path.iterdir()) == [plane]


@pytest.mark.parametrize("room", [2**30, 2**10], ids=["batched", "staged"])
@pytest.mark.parametrize("chunks", [(1, 64, 64), (12, 8, 8), (12, 64, 64), (5, 20, 64)])
def test_each_chunk_is_read_a_bounded_number_of_times(
    tmp_path, chunks, room, monkeypatch
):
    monkeypatch.setattr(groups, "_LARGEST_BATCH_BYTES", room)
    monkeypatch.setattr(groups, "_TASKS_PER_WORKER", 1)
    image, reads = noisy((12, 64, 64)), Counter()

    def counted(block, block_id=None):
        reads[block_id] += 1
        return block

    data = da.from_array(image, chunks).map_blocks(counted, meta=image[:0])
    settings = QUICK | {"refine": False, "tolerance": 0.5}
    denoise_stack(
        Stack(data, "TYX"),
        Target(tmp_path / "a.zarr", [], False),
        Settings(**settings),
        SILENT,
        {"dtype": "float32"},
    )
    assert max(reads.values()) <= 4
    np.testing.assert_array_equal(
        pixels(tmp_path / "a.zarr"), mind.denoise(image, axes="TYX", **settings)
    )


def test_other_weights_are_another_release(tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "_PACKAGE", tmp_path)
    releases = set()
    for weights in ("[1]", "[2]"):
        (tmp_path / "weights.json").write_text(weights)
        releases.add(identity.release.__wrapped__())
    assert len(releases) == 2
