"""Times today's `denoise` beside an earlier release's, into docs/benchmarks.md."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from images import folder
from pages import hardware, publish, table
from scipy import ndimage

COMMIT, ROOT = "f91a6e8", Path(__file__).resolve().parent.parent
ROUNDS = 3
# Each version waits in a process of its own, so that their runs can take turns.
TIMED = """
import sys, time
import numpy as np, napari_mind as mind
for line in sys.stdin:
    with np.load(line.strip()) as case:
        noisy, truth, axes = case["noisy"], case["truth"], str(case["axes"])
    started = time.perf_counter()
    result = mind.denoise(noisy, axes=axes, joint_axes=axes)
    seconds = time.perf_counter() - started
    print(seconds, 20 * np.log10(np.ptp(truth) / np.sqrt(np.mean((result - truth) ** 2))))
    sys.stdout.flush()
"""


def softened(name, sd):
    """Return a bright stack, with most of its own noise smoothed away."""
    stack = 1.0 * tifffile.imread(folder() / name)
    return ndimage.gaussian_filter(stack, (0, sd, sd))


def cases():
    """Yield each case's name, its axes and the photons expected."""
    golgi = softened("movies/golgi.tif", 0.6)
    golgi -= golgi.min()
    yield (
        "Golgi",
        "ZYX",
        np.tile(1 + 10 * golgi / np.percentile(golgi, 99.5), (2, 3, 3)),
    )
    for number, repeats in ((1, (2, 2, 2)), (2, (1, 3, 3))):
        movie = softened(f"live/vesicles_{number}.tif", 0.5)
        movie = (movie - np.percentile(movie, 1)).clip(0)
        photons = 0.5 + 6 * movie / np.percentile(movie, 99.5)
        yield f"vesicles {number}", "TYX", np.tile(photons, repeats)


@contextmanager
def sources():
    """Yield the source folders of the earlier commit and of today."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", COMMIT, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch, filter="data")
        yield Path(scratch, "src"), ROOT / "src"


def waiting(source):
    """Return a process that denoises with this source folder."""
    return subprocess.Popen(
        [sys.executable, "-c", TIMED],
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def measured(process, path):
    """Return the seconds and the PSNR of one run."""
    print(path, file=process.stdin, flush=True)
    seconds, psnr = map(float, process.stdout.readline().split())
    return seconds, psnr


if __name__ == "__main__":
    rows, rng = [], np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as scratch,
        sources() as (earlier, present),
        waiting(earlier) as old,
        waiting(present) as new,
    ):
        for name, axes, truth in cases():
            path, noisy = (
                Path(scratch, "case.npz"),
                rng.poisson(truth).astype(np.uint16),
            )
            np.savez(path, noisy=noisy, truth=truth, axes=axes)
            # The first round compiles and calibrates.
            runs = [
                [measured(one, path) for one in (old, new)] for _ in range(1 + ROUNDS)
            ]
            then, now = np.median(runs[1:], axis=0)
            rows.append(
                [
                    f"{name}, {axes} {' x '.join(map(str, truth.shape))}",
                    *(
                        f"{seconds:.2f} s, {psnr:.2f} dB"
                        for seconds, psnr in (then, now)
                    ),
                    f"{then[0] / now[0]:.1f}",
                ]
            )
    header = ["image and joint axes", f"`{COMMIT}`", "today", "times as fast"]
    publish("benchmarks.md", "release", f"{table(header, rows)}\n\n{hardware()}")
