"""How many workers the calling process can feed, into docs/benchmarks.md.

Tiles are passed through unchanged, so that only scheduling, transfer, the journal and
writing are left. The workers share this computer, so the rates err low.
"""

import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from pages import hardware, publish, table

from napari_mind.base.monitor import SILENT
from napari_mind.io.jobs.output import Target
from napari_mind.io.jobs.writing import write_result
from napari_mind.io.stack import Stack
from napari_mind.pipeline.plan import Plan, prepare
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence

STACKS = {"TYX": (48, 1024, 1024), "ZYX": (128, 768, 768)}


def unchanged(window, block, monitor):
    return Tile(block, Convergence())


class Idle(Plan):
    def tiles(self):
        return TiledMap((self.source,), self.grid, unchanged)


def row(axes, client, folder):
    shape = STACKS[axes]
    noise = da.random.default_rng(0).random(
        shape, np.float32, chunks=(1, *shape[1:]) if axes == "TYX" else 128
    )
    with dask.config.set(scheduler="sync"):
        plan = prepare(noise, Settings(axes=axes, sigma=0.3, threshold=6), SILENT)
        window = plan.grid.window((1,) * 3 if axes == "TYX" else (0, 1, 1))
        block = np.asarray(noise[window])
        # Structure everywhere, so that no band is dropped.
        block += np.random.default_rng(0).exponential(0.3, block.shape[1:]) ** 2
        for _ in range(2):
            started = time.perf_counter()
            plan.tiles().function(window, block, monitor=SILENT)
        solving = time.perf_counter() - started
    with client.as_current(), dask.config.set(scheduler=client):
        started = time.perf_counter()
        target = Target(folder / f"{axes}.zarr", [], False)
        write_result(Idle(**vars(plan)), Stack(noise, axes), target, SILENT)
        rate = len(plan.grid) / (time.perf_counter() - started)
    tile = " x ".join(str(n) for n in plan.grid.tile if n > 1)
    return [tile, f"{rate:.1f}", f"{solving:.2f} s", f"{rate * solving:.0f}"]


if __name__ == "__main__":
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        tempfile.TemporaryDirectory() as scratch,
    ):
        rows = [row(axes, client, Path(scratch)) for axes in STACKS]
    header = [
        "tile",
        "tiles a second",
        "one core solves one in",
        "cores that this feeds",
    ]
    publish("benchmarks.md", "cluster", f"{table(header, rows)}\n\n{hardware()}")
