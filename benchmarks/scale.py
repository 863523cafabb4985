"""Zarr to Zarr at two sizes, on one and two workers, into docs/benchmarks.md."""

import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import zarr
from measuring import measured
from pages import publish, table
from scipy import ndimage

import napari_mind as mind

VOLUME, SMALL = (48, 256, 512), 2


def write_stack(path, frames):
    rng = np.random.default_rng(0)
    scene = 3 + ndimage.gaussian_filter(3000.0 * (rng.random(VOLUME) < 5e-4), 2)
    stack = zarr.create_array(
        path,
        shape=(frames, *VOLUME),
        chunks=(1, 16, 256, 256),
        dtype="f8",
        dimension_names=list("tzyx"),
    )
    for frame in range(frames):
        stack[frame] = rng.normal(100 + 2 * rng.poisson(np.roll(scene, frame, -1)), 2)
    return stack.nbytes


def job(source, workers):
    dask.config.set(num_workers=workers)
    output = source.with_name(f"{source.stem}-{workers}-out.zarr")
    # The caches of compiled functions and thresholds are filled first.
    mind.denoise(mind.read(source).data[0, :, :32, :32]).compute()
    mind.calibrate(VOLUME)

    def work():
        """Return the processor time, which tells idle cores from a slower machine."""
        started = time.process_time()
        mind.denoise_file(source, output)
        return time.process_time() - started

    return work


def movie_job(frames, folder):
    """Return work that denoises a long, drifting recording across time."""
    rng, source = np.random.default_rng(0), folder / f"movie-{frames}.zarr"
    scene = 2 + ndimage.gaussian_filter(300.0 * (rng.random((128, 128)) < 5e-3), 2)
    movie = zarr.create_array(
        source, shape=(frames, 128, 128), chunks=(50, 128, 128), dtype="u2"
    )
    for first in range(0, frames, 50):
        moved = [np.roll(scene, (first + t) // 20, 0) for t in range(50)]
        movie[first : first + 50] = rng.poisson(moved)
    settings = {"axes": "TYX", "joint_axes": "TYX"}
    mind.denoise(movie[:70, :32, :32], **settings)
    mind.calibrate(movie.shape)
    return lambda: mind.denoise_file(source, folder / f"out-{frames}.zarr", **settings)


def long_movies():
    with tempfile.TemporaryDirectory() as scratch:
        short, long = (measured(movie_job, n, Path(scratch)) for n in (500, 5000))
    return (
        f"Across time, 500 frames of 128 x 128 took {short.seconds:.0f} s and "
        f"{short.peak_megabytes:.0f} MB. 5,000 took {long.seconds / short.seconds:.1f} times "
        f"the time, and {long.peak_megabytes / short.peak_megabytes:.2f} times the memory."
    )


def terabyte():
    """Return the seconds to make a lazy result of 1 TB, and to compute one tile of it."""
    stack = da.from_zarr(
        zarr.create_array(
            {}, shape=(470, 128, 2048, 2048), chunks=(1, 128, 256, 256), dtype="f4"
        )
    )
    started = time.perf_counter()
    lazy = mind.denoise(stack, axes="TZYX", sigma=1, threshold=6)
    built = time.perf_counter()
    lazy[200, :8, :8, :8].compute()
    return (
        stack.nbytes / 1e12,
        lazy.npartitions,
        built - started,
        time.perf_counter() - built,
    )


if __name__ == "__main__":
    size, tiles, building, culling = terabyte()
    graph = (
        f"A lazy result for {size:.1f} TB ({tiles:,} tiles) took {building:.1f} s to make, and "
        f"computing a small part of it {culling:.1f} s."
    )
    graph = f"{long_movies()}\n\n{graph}"
    print(graph, flush=True)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        paths = {
            frames: Path(scratch, f"{frames}.zarr") for frames in (SMALL, 10 * SMALL)
        }
        sizes = {frames: write_stack(path, frames) for frames, path in paths.items()}
        base = None
        for frames, workers in ((SMALL, 2), (SMALL, 1), (10 * SMALL, 2)):
            result = measured(job, paths[frames], workers)
            base = base or result
            seconds, peak, busy = result
            rows.append(
                [
                    f"{sizes[frames] / 1e6:.0f} MB",
                    workers,
                    f"{seconds:.0f} s (x {seconds / base.seconds:.2f})",
                    f"{busy / seconds:.2f}",
                    f"{peak:.0f} MB (x {peak / base.peak_megabytes:.2f})",
                ]
            )
            print(*rows[-1], flush=True)
    publish(
        "benchmarks.md",
        "scale",
        f"{table(['stack', 'workers', 'time', 'cores busy', 'peak memory'], rows)}\n\n{graph}",
    )
