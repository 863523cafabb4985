"""A real cluster of two processes, on loopback."""

import os
import signal
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster
from scenes import noisy

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.scheduling import execution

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
