"""What a job costs on a cluster, into docs/benchmarks.md. Arguments pick parts.

Tiles are passed through unchanged, so that only scheduling, reading, the journal and
writing are left. All costs are CPU times, so workers that share cores do not distort them.
"""

import math
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import psutil
import tifffile
from bigfish import stack
from distributed import Client, LocalCluster
from pages import hardware, publish, table

from napari_mind import read
from napari_mind.core.monitor import SILENT
from napari_mind.core.outputs import Target, writing
from napari_mind.core.settings import Settings
from napari_mind.denoising.task import Denoise
from napari_mind.io.inputs import prepare
from napari_mind.jobs.single import ResultFile, with_given_settings
from napari_mind.running.runner import run
from napari_mind.running.tiling import Tile

STACKS = {"frames": ("TYX", (512, 1024, 1024)), "a volume": ("ZYX", (512, 1024, 1024))}
CORES, TERABYTE = 256, 1e12


class Idle(Denoise):
    def tile(self, window, *_):
        return Tile(window.raw)


def captured(path, axes, shape):
    """Write 16-bit photon counts with structure everywhere, so that no band is dropped."""
    rng = np.random.default_rng(0)
    intensity = 100 + 10 * rng.exponential(1, shape[1:]) ** 2
    some = rng.poisson(intensity, (7, *shape[1:])).astype(np.uint16)
    planes = (some[n % len(some)] for n in range(shape[0]))
    tifffile.imwrite(
        path, planes, shape=shape, dtype="u2", metadata={"axes": axes}, bigtiff=True
    )
    with dask.config.set(scheduler="sync"):
        image = prepare(Denoise, read(path), Settings(sigma=11, threshold=6), SILENT)
        return image, Denoise.of(image, SILENT)


@contextmanager
def cluster(workers):
    """The scheduler runs in this process, so this process's CPU time includes it."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as running,
        Client(running) as client,
    ):
        yield client


def pass_through(image, task, output):
    target = Target(output, overwrite=True)
    about = with_given_settings({"dtype": "float32"}, image.settings)
    with writing(target):
        run(Idle(**vars(task)), image, ResultFile(target, about, image.stack), SILENT)


def solving_seconds(image, task):
    """Return the CPU time that denoising takes for each pixel, from an inner tile."""
    index = tuple(min(1, count - 1) for count in task.grid.counts)
    block = image.source[task.grid.window(index)].compute(scheduler="sync")
    for _ in range(2):
        started = time.process_time()
        task.tiles(image).solve(index, [block], None, SILENT)
    return (time.process_time() - started) / math.prod(task.grid.tile)


def idle_share(seconds=10):
    started = time.process_time()
    time.sleep(seconds)
    return (time.process_time() - started) / seconds


def costs(folder):
    columns = {}
    for name, (axes, shape) in STACKS.items():
        image, task = captured(folder / "in.tif", axes, shape)
        solving, pixels, output = (
            solving_seconds(image, task),
            math.prod(shape),
            folder / "out.zarr",
        )
        with cluster(2) as client:
            pass_through(*captured(folder / "small.tif", axes, (8, 600, 600)), output)
            idle = idle_share()
            before, clock = client.run(time.process_time), time.perf_counter()
            started = time.process_time()
            pass_through(image, task, output)
            spent, waited = time.process_time() - started, time.perf_counter() - clock
            # What the scheduler uses while it waits does not grow with the work.
            caller = (spent - idle * waited) / (1 - idle) / pixels
            moving = sum(client.run(time.process_time).values()) - sum(before.values())
        busy, voxels = solving + moving / pixels, TERABYTE / 2
        stored = sum(file.stat().st_size for file in output.rglob("*")) / pixels
        waiting = 4 * np.prod(np.add(task.grid.tile, task.grid.halo) / task.grid.tile)
        seconds = voxels * max(busy / CORES, caller)
        # The input is read, tiles are written and read, and the levels are written and read.
        traffic = voxels * (2 + 2 * waiting + 2 * stored) / seconds
        columns[name] = {
            "tile": " x ".join(str(n) for n in task.grid.tile if n > 1),
            "workers, denoising": f"{1e9 * solving:.0f} ns",
            "workers, reading, blending and writing": f"{1e9 * moving / pixels:.0f} ns",
            "caller and scheduler": f"{1e9 * caller:.1f} ns",
            "the same, with what it uses while idle": f"{1e9 * spent / pixels:.1f} ns",
            "cores that one caller feeds": f"**{busy / caller:.0f}**",
            f"1 TB of 16-bit pixels on {CORES} cores": f"{seconds / 60:.0f} min",
            "disk traffic that this needs": f"{traffic / 1e9:.1f} GB/s",
        }
    rows = [
        [key, *(column[key] for column in columns.values())]
        for key in columns["frames"]
    ]
    publish(
        "benchmarks.md", "cluster", f"{table(['', *columns], rows)}\n\n{hardware()}"
    )


def many_workers(folder):
    with cluster(32) as client:
        for axes in ("TYX", "ZYX"):
            image, task = captured(folder / "in.tif", axes, (256, 1024, 1024))
            pass_through(image, task, folder / "out.zarr")
            assert (
                (read(folder / "out.zarr").data == stack.data)
                .all()
                .compute(scheduler="threads")
            )
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    text = (
        f"With 32 worker processes, of which {sum(n > 0 for n in counts.values())} got tasks, "
        "frames and a volume of 256 x 1024 x 1024 came out equal to their input."
    )
    publish("benchmarks.md", "many workers", text)


def memory(folder):
    rows = []
    for name, (axes, _) in STACKS.items():
        for length in (256, 2560):
            image, task = captured(folder / "in.tif", axes, (length, 512, 512))
            with cluster(2) as client:
                workers = client.run(lambda: psutil.Process().pid).values()
                with peaks([psutil.Process(), *map(psutil.Process, workers)]) as most:
                    pass_through(image, task, folder / "out.zarr")
            rows.append(
                [
                    f"{name}, {length} x 512 x 512",
                    f"{most[0]:.0f}",
                    f"{max(most[1:]):.0f}",
                ]
            )
    publish(
        "benchmarks.md",
        "cluster memory",
        table(["peak MB", "caller", "a worker"], rows),
    )


@contextmanager
def peaks(processes):
    most, done = np.zeros(len(processes)), threading.Event()

    def watch():
        while not done.wait(0.02):
            np.maximum(most, [p.memory_info().rss / 1e6 for p in processes], out=most)

    threading.Thread(target=watch, daemon=True).start()
    yield most
    done.set()


if __name__ == "__main__":
    for part in (memory, costs, many_workers):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
