"""What the runner gives every task: safe outputs, resuming, refusals and Ctrl-C."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from scenes import noisy

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.cli.console import Console
from napari_mind.core.outputs import Target, has_job
from napari_mind.jobs import sinks
from napari_mind.jobs.journal import Journal
from napari_mind.measuring import region_sums

TILED = "--sigma 1 --tile 32 --workers 1"
#: Each task's command, its outputs, and the stage in which it is interrupted.
COMMANDS = {
    "check": (f"check in.tif flat.tif --map a.tif {TILED}", ["a.tif"], "checking"),
    "repair": (
        f"check in.tif flat.tif --map a.tif --repair b.zarr {TILED}",
        ["a.tif", "b.zarr"],
        "repairing",
    ),
    "evidence": (f"evidence in.tif --spots a.csv {TILED}", ["a.csv"], "searching"),
    "spots": (
        f"spots in.tif a.csv --labels labels.tif --counts b.csv --size 3 {TILED}",
        ["a.csv", "b.csv"],
        "finding spots",
    ),
    "measure": ("measure in.tif labels.tif a.csv --sigma 1", ["a.csv"], "measuring"),
}
MEASURE = COMMANDS["measure"][0]


@pytest.fixture(autouse=True)
def _in_a_folder_with_images(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(region_sums, "_TILE_PIXELS", 1000)
    y, x = np.indices((64, 64))
    spots = 12 * np.exp(-((y % 32 - 14) ** 2 + (x % 32 - 17) ** 2) / 3)
    tifffile.imwrite("in.tif", rng.normal(spots).astype("f4"))
    tifffile.imwrite("flat.tif", np.zeros((64, 64), "f4"))
    tifffile.imwrite("labels.tif", (1 + x // 16).astype("u1"))


def contents(names):
    return [
        Path(name).read_bytes()
        if name.endswith("csv")
        else np.asarray(mind.read(name)).tobytes()
        for name in names
    ]


def interrupt(line, stage, monkeypatch):
    def progress(_, name, done, total):
        if name == stage and done == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Console, "progress", progress)
        assert main(line.split()) == 130


@pytest.fixture
def solved(monkeypatch):
    """The tiles that jobs have solved."""
    tiles, add = [], Journal.add

    def counting(journal, found):
        tiles.extend(found.indices)
        add(journal, found)

    monkeypatch.setattr(Journal, "add", counting)
    return tiles


@pytest.mark.parametrize(("line", "names", "stage"), COMMANDS.values(), ids=COMMANDS)
def test_every_task_continues_where_it_stopped(
    line, names, stage, solved, monkeypatch, capsys
):
    interrupt(line, stage, monkeypatch)
    assert capsys.readouterr().err.endswith("run the same command to continue.\n")
    assert not any(Path(name).exists() for name in names)
    status, said = main(line.split()), capsys.readouterr().out
    continued, both_runs = contents(names), len(solved)
    solved.clear()
    assert main([*line.split(), "--overwrite"]) == status
    assert (contents(names), capsys.readouterr().out) == (continued, said)
    assert both_runs == len(solved) >= 4
    assert not list(Path().glob("*.partial"))


@pytest.mark.parametrize("change", ["settings", "release"])
def test_findings_of_other_settings_or_releases_are_not_used(
    change, solved, monkeypatch
):
    interrupt(MEASURE, "measuring", monkeypatch)
    solved.clear()
    if change == "release":
        monkeypatch.setattr(sinks, "release", lambda: "napari-mind 9")
    assert (
        main([*MEASURE.split(), *(["--alpha=0.1"] if change == "settings" else [])])
        == 0
    )
    assert len(solved) == 8


def test_a_run_without_an_output_promises_nothing(monkeypatch, capsys):
    interrupt(f"check in.tif flat.tif {TILED}", "checking", monkeypatch)
    assert capsys.readouterr().err == "napari-mind: interrupted: nothing was saved.\n"


def test_refused_labels_leave_nothing_behind():
    tifffile.imwrite("labels.tif", np.zeros((64, 64), "u1"))
    assert main(MEASURE.split()) == 2
    assert not list(Path().glob("a.csv*"))


def test_a_table_that_cannot_be_written_leaves_the_old_one(monkeypatch):
    Path("a.csv").write_text("the old table")

    def full(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert main([*MEASURE.split(), "--overwrite"]) == 2
    assert Path("a.csv").read_text() == "the old table"


def test_a_second_run_to_one_table_is_refused(capsys):
    with Target(Path("a.csv")).held():
        assert main(MEASURE.split()) == 2
    assert "Another run is writing a.csv" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [MEASURE, COMMANDS["spots"][0], "learn in.tif a.mindmodel", "denoise in.tif a.tif"],
)
def test_a_read_only_folder_is_noticed_before_the_work(line, monkeypatch, capsys):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    monkeypatch.setattr(Console, "progress", pytest.fail)
    assert main(line.split())
    assert "Cannot write a." in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "denoise huge.zarr a.zarr --region Y=0:9",
        "check huge.zarr huge.zarr",
        "spots huge.zarr a.csv",
        "evidence huge.zarr",
    ],
)
def test_a_tile_that_cannot_fit_is_refused_at_once(line, monkeypatch, capsys):
    zarr.create_array(
        "huge.zarr", shape=(400_000,) * 2, chunks=(20_000,) * 2, dtype="u1"
    )
    monkeypatch.setattr(Console, "progress", pytest.fail)
    assert main([*line.split(), "--tile=400000"])
    assert "Leave out --tile" in capsys.readouterr().err


def test_a_series_is_checked_against_the_same_series():
    with (
        tifffile.TiffWriter("raw.ome.tif") as raw,
        tifffile.TiffWriter("out.ome.tif") as out,
    ):
        for level in (0, 50):
            raw.write(np.random.default_rng(level).normal(level, 1, (32, 32)))
            out.write(np.full((32, 32), float(level)))
    assert main(["check", "raw.ome.tif", "out.ome.tif", "--series=1", "--sigma=1"]) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("moment", ["importing", "starting a cluster", "on a cluster"])
def test_ctrl_c_gives_one_line_at_any_moment(moment):
    tifffile.imwrite("in.tif", noisy((512, 512)).astype("f4"))
    line = "denoise in.tif a.tif --sigma 1 --threshold 4 --no-refine --tolerance 1e-9 --quiet"
    script = (
        "import sys; from napari_mind.cli import main\n"
        f"awaited = {'numpy' if moment == 'importing' else 'distributed'!r}\n"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == awaited "
        "and print(flush=True))\n"
        "sys.exit(main())"
    )
    with subprocess.Popen(
        [
            sys.executable,
            "-c",
            script,
            *line.split(),
            "--scheduler=local-cluster",
            "--workers=1",
        ],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        command.stdout.readline()
        if moment == "starting a cluster":
            time.sleep(1)
        while moment == "on a cluster" and not has_job(Path("a.tif")):
            assert command.poll() is None
            time.sleep(0.05)
        os.killpg(command.pid, signal.SIGINT)
        _, errors = command.communicate(timeout=60)
    outcome = (
        "run the same command to continue"
        if has_job(Path("a.tif"))
        else "nothing was saved"
    )
    assert (command.returncode, errors) == (
        130,
        f"napari-mind: interrupted: {outcome}.\n",
    )
