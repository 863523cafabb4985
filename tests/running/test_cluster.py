"""A real cluster of two processes, on loopback."""

import os
import pickle
import signal
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from scenes import general_model, noisy, vesicles

import napari_mind as mind
from napari_mind.checking.task import Check
from napari_mind.cli import main
from napari_mind.core import execution
from napari_mind.core.execution import shared
from napari_mind.core.monitor import SILENT
from napari_mind.io.inputs import complete_pair, prepare
from napari_mind.io.settings import settings_from
from napari_mind.running import runner
from napari_mind.running.solved_tiles import Solved

IMAGE = noisy((4, 96, 96)).astype(np.float32)
SETTINGS = {"axes": "TYX", "tile": 48}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


@pytest.fixture(scope="module")
def on_threads():
    return mind.denoise(IMAGE, **SETTINGS)


def test_an_active_client_gives_the_same_result(
    cluster, on_threads, tmp_path, monkeypatch
):
    monkeypatch.setenv("NAPARI_MIND_CACHE", str(tmp_path))  # So that it calibrates too.
    with Client(cluster) as client:
        lazy = mind.denoise(da.from_array(IMAGE, (1, 50, 96)), **SETTINGS)
        np.testing.assert_array_equal(lazy.compute(), on_threads)
        assert (
            sum(
                client.run(
                    lambda dask_worker: dask_worker.state.executed_count
                ).values()
            )
            > 32
        )


def test_a_cluster_tests_and_runs_a_learned_model_as_threads_do(cluster, rng):
    raw = rng.poisson(vesicles((160, 200), rng))
    settings = {"model": general_model(), "tile": 100, "threshold": 5}
    wanted = mind.denoise(raw, **settings)
    with Client(cluster):
        np.testing.assert_array_equal(mind.denoise(raw, **settings), wanted)


@pytest.mark.slow
def test_a_cluster_removes_haze_as_threads_do(cluster):
    stack = 200 + 5 * noisy((8, 32, 64))
    optics = mind.Microscope("widefield", 1.3, 520, 1.515)
    settings = {"psf": optics, "spacing": (0.5, 0.3, 0.3), "sigma": 5, "tile": 32}
    wanted = mind.denoise(stack, **settings)
    with Client(cluster):
        np.testing.assert_array_equal(mind.denoise(stack, **settings), wanted)
        lazy = mind.denoise(da.from_array(stack, 20).persist(), **settings)
        np.testing.assert_array_equal(lazy.compute(), wanted)


def test_the_command_takes_an_address(cluster, on_threads, tmp_path):
    tifffile.imwrite(
        tmp_path / "in.tif",
        IMAGE,
        compression="zlib",
        metadata={"axes": "TYX"},
        photometric="minisblack",
    )
    files = [str(tmp_path / "in.tif"), str(tmp_path / "out.tif")]
    assert (
        main(
            [
                "denoise",
                *files,
                "--tile",
                "48",
                "--scheduler",
                cluster.scheduler_address,
            ]
        )
        == 0
    )
    np.testing.assert_array_equal(tifffile.imread(files[1]), on_threads)


@pytest.mark.slow
def test_no_pixel_passes_through_the_caller(cluster, tmp_path, monkeypatch):
    """Workers read, blend and write, also for checking, evidence and measuring."""
    movie = noisy((24, 64, 96)).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", movie, metadata={"axes": "TYX"})
    labels = 1 + (np.indices((64, 96))[1] > 40)
    settings = {"sigma": 1, "threshold": 4.5, "tile": 32}
    strict = settings | {"refine": False, "tolerance": 0.5}
    wanted = mind.denoise(movie, axes="TYX", **strict)
    verdict = mind.check(movie, wanted, axes="TYX", **settings)
    means = mind.measure(movie, labels, axes="TYX", sigma=1)["mean"]
    sent, received, run = [], [], execution.run

    def watching(build, keys, receive, monitor):
        def receiving(key, result):
            if isinstance(result, Solved):
                received.append(result)
            receive(key, result)

        if keys[0][0].startswith(("mind-tile", "mind-write")):
            sent.append((len(build(SILENT)), len(keys)))
        run(build, keys, receiving, monitor)

    monkeypatch.setattr(execution, "run", watching)
    with Client(cluster):
        mind.denoise_file(tmp_path / "in.tif", tmp_path / "out.zarr", **strict)
        raw, result = mind.read(tmp_path / "in.tif"), mind.read(tmp_path / "out.zarr")
        raw, chosen, given = complete_pair(
            raw, result, settings_from("check", settings)
        )
        image = prepare(Check, raw, chosen, SILENT)
        found = runner.run(Check.of(image, given, SILENT), image, runner.Sink(), SILENT)
        np.testing.assert_array_equal(mind.measure(raw, labels, sigma=1)["mean"], means)
    np.testing.assert_array_equal(result.data, wanted)
    assert found.summary == verdict.summary
    assert not any(solved.values for solved in received)
    assert max(len(solved.indices) for solved in received) >= 3
    assert all(tasks == keys for tasks, keys in sent)


def test_an_awkward_input_is_copied_by_the_workers(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_mind.io.lazy._MAPPED_PIXELS", 24 * 24)
    columns = zarr.create_array(
        tmp_path / "in.zarr", data=noisy((96, 24, 24)), chunks=(96, 8, 8)
    )
    stages, strict = (
        set(),
        {"sigma": 1, "threshold": 4.5, "refine": False, "tolerance": 0.5},
    )
    monitor = mind.Monitor(lambda stage, *_: stages.add(stage))
    with Client(cluster):
        mind.denoise_file(
            tmp_path / "in.zarr",
            tmp_path / "out.tif",
            axes="TYX",
            monitor=monitor,
            **strict,
        )
    assert "copying the input" in stages
    wanted = mind.denoise(columns[:], axes="TYX", **strict)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), wanted)


def test_what_tasks_share_reaches_each_worker_once(cluster):
    with Client(cluster) as client, shared(np.arange(10**5)) as handle:
        assert len(pickle.dumps(handle)) < 200
        tasks = client.map(
            lambda _: (os.getpid(), id(handle.get()), handle.get()[-1]), range(20)
        )
        seen = set(client.gather(tasks))
    assert len(seen) <= 2
    assert {last for _, _, last in seen} == {10**5 - 1}


def test_cancelling_frees_the_workers(cluster):
    with Client(cluster) as client:

        def busy():
            return sum(
                client.run(lambda dask_worker: len(dask_worker.active_threads)).values()
            )

        monitor = mind.Monitor(cancelled=lambda: busy() > 0)
        with pytest.raises(mind.CancelledError):
            mind.denoise(
                IMAGE[0],
                sigma=1,
                threshold=4,
                refine=False,
                tolerance=1e-12,
                max_iterations=10**8,
                monitor=monitor,
            )
        for _ in range(200):
            if not busy():
                break
            time.sleep(0.05)
        assert not busy()


def test_batches_grow_when_workers_join(monkeypatch):
    workers, sizes, run = [1], [], execution.run

    def counting(build, keys, *rest):
        sizes.append(len(keys))
        workers[0] = 3
        run(build, keys, *rest)

    monkeypatch.setattr(execution, "worker_count", lambda: workers[0])
    monkeypatch.setattr(execution, "run", counting)
    mind.denoise(np.zeros((140, 8, 8)), axes="TYX", sigma=1, threshold=4)
    assert sizes == [32, 96, 12]


def test_a_worker_that_joins_late_gets_work():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as small,
        Client(small) as client,
    ):

        def progress(stage, done, total):
            if stage == "denoising" and done == 1:
                small.scale(2)
                client.wait_for_workers(2)

        movie = noisy((80, 32, 32))
        mind.denoise(
            movie, axes="TYX", sigma=1, threshold=4, monitor=mind.Monitor(progress)
        )
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(counts.values()) > 5


def test_a_killed_worker_changes_nothing(cluster, on_threads):
    with Client(cluster) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

        def progress(stage, done, total):
            if stage == "denoising" and done == 3:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        result = mind.denoise(IMAGE, monitor=mind.Monitor(progress), **SETTINGS)
    assert not victims
    np.testing.assert_array_equal(result, on_threads)


def test_no_workers_and_a_lost_scheduler_get_one_line_each(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", IMAGE[0])
    command = [sys.executable, "-c", "from napari_mind.cli import main; exit(main())"]
    command += ["denoise", "in.tif", "out.tif", "--quiet", "--scheduler"]
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as empty:
        run = subprocess.Popen(
            [*command, empty.scheduler_address],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
        )
        assert "no workers yet" in run.stderr.readline()
    (line,) = run.communicate(timeout=90)[1].splitlines()
    assert "scheduler was lost" in line
    assert run.returncode == 1
