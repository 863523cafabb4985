"""Kills a worker, the caller or the scheduler at random moments, into docs/benchmarks.md.

    python benchmarks/interruptions.py [SMALL_DISK]

Each job is repeated until it finishes, and must then have the pixels of an unbroken run.
SMALL_DISK is an empty folder on a file system of about 200 MB, which is filled during one
more job. All processes are started here, and talk only over loopback.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import tifffile
import zarr
from pages import publish

import napari_mind as mind

KILLS, SETTINGS = 30, {"threshold": 5, "tile": 160}
# Small blocks, so that a small job is written in many of them, as a large one is.
CALLER = """
import sys
from napari_mind.cli import main
from napari_mind.io.writers import ome_tiff, ome_zarr
ome_tiff._BLOCK_BYTES = ome_zarr._LEAST_BYTES = 2**20
sys.exit(main())
"""
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Cluster:
    def __init__(self, folder):
        (file := folder / "scheduler.json").unlink(missing_ok=True)
        command = ["distributed.cli.dask_scheduler", "--port=0", "--no-dashboard"]
        self.scheduler = self._started(
            *command, "--dashboard-address=127.0.0.1:0", "--scheduler-file", file
        )
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]
        self.workers = [self._worker(), self._worker()]

    @staticmethod
    def _started(*command):
        return subprocess.Popen(
            [sys.executable, "-m", *command, "--host=127.0.0.1"], **QUIET
        )

    def _worker(self):
        options = ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        return self._started("distributed.cli.dask_worker", self.address, *options)

    def replace_a_worker(self):
        self.workers.pop(0).kill()
        self.workers.append(self._worker())

    def close(self):
        for process in (self.scheduler, *self.workers):
            process.kill()


def called(source, output, cluster):
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    command = ["denoise", source, output, *flags, "--scheduler", cluster.address]
    return subprocess.Popen([sys.executable, "-c", CALLER, *command, "--quiet"])


def wait_for_progress(caller, output, lines):
    """Return whether the job is still running once its journal has so many more lines."""
    journal = output.with_name(f"{output.name}.partial") / "journal.jsonl"

    def length():
        try:
            return journal.read_bytes().count(b"\n")
        except FileNotFoundError:
            return 0

    wanted = length() + lines
    while caller.poll() is None and length() < wanted:
        time.sleep(0.01)
    return caller.poll() is None


def levels(path):
    if path.is_file():
        return [tifffile.imread(path)]
    return [level[:] for _, level in sorted(zarr.open_group(path, mode="r").arrays())]


def same(output, unbroken):
    pairs = zip(levels(output), levels(unbroken), strict=True)
    return all(a.tobytes() == b.tobytes() for a, b in pairs)


def main(folder, small_disk):
    rng, source = np.random.default_rng(0), folder / "in.tif"
    intensity = 100 + 10 * rng.exponential(1, (480, 480)) ** 2
    tifffile.imwrite(
        source,
        rng.poisson(intensity, (24, 480, 480)).astype("u2"),
        metadata={"axes": "TYX"},
    )
    unbroken = {suffix: folder / f"unbroken{suffix}" for suffix in (".zarr", ".tif")}
    for path in unbroken.values():
        mind.denoise_file(source, path, **SETTINGS)
    cluster, kills, jobs = Cluster(folder), Counter(), 0
    try:
        while kills.total() < KILLS:
            output = folder / f"{jobs}{list(unbroken)[jobs % 2]}"
            caller, jobs = called(source, output, cluster), jobs + 1
            while (
                wait_for_progress(caller, output, rng.integers(1, 20))
                and kills.total() < KILLS
            ):
                time.sleep(rng.uniform(0, 0.3))
                if caller.poll() is not None or output.exists():
                    break
                victim = rng.choice(["a worker", "the caller", "the scheduler"])
                kills[victim] += 1
                print(output.name, victim, flush=True)
                if victim == "a worker":
                    cluster.replace_a_worker()
                    continue
                (caller if victim == "the caller" else cluster.scheduler).kill()
                caller.wait()
                if victim == "the scheduler":
                    cluster.close()
                    cluster = Cluster(folder)
                if not output.exists():
                    caller = called(source, output, cluster)
            caller.wait()
            assert same(output, unbroken[output.suffix]), output.name
        text = ", ".join(
            f"{victim} {count} times" for victim, count in sorted(kills.items())
        )
        text = f"In {jobs} jobs, these were killed: {text}."
        if small_disk:
            fill_the_disk(source, small_disk, cluster)
            assert same(small_disk / "out.zarr", unbroken[".zarr"])
            text += " In one more, the disk was filled."
    finally:
        cluster.close()
    publish(
        "benchmarks.md",
        "interruptions",
        f"{text} Every output had the bytes of an unbroken run.",
    )


def fill_the_disk(source, disk, cluster):
    output, ballast = disk / "out.zarr", disk / "ballast"
    caller = called(source, output, cluster)
    assert wait_for_progress(caller, output, 20)
    with ballast.open("wb", buffering=0) as file:
        while caller.poll() is None:
            try:
                file.write(bytes(2**16))
            except OSError:
                time.sleep(0.001)
    assert caller.returncode == 1
    ballast.unlink()
    assert called(source, output, cluster).wait() == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), Path(sys.argv[1]) if sys.argv[1:] else None)
