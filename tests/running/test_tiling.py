import threading
import time

import dask
import dask.array as da
import numpy as np
import pytest
from dask.task_spec import Task
from hypothesis import given
from hypothesis import strategies as st
from scenes import noisy, rms

import napari_mind as mind
from napari_mind.core import execution
from napari_mind.core.arrays import extent
from napari_mind.core.monitor import SILENT
from napari_mind.denoising.task import Denoise
from napari_mind.io.inputs import prepare
from napari_mind.io.settings import settings_from
from napari_mind.running.grid import Grid
from napari_mind.running.runner import InMemory, run
from napari_mind.running.tiling import TiledMap


@pytest.mark.parametrize(
    ("dictionary", "refine"),
    [("cubes", False), ("dyadic-cubes", False), ("cubes", True)],
)
def test_tiles_match_the_whole_image_without_a_grid(dictionary, refine):
    image = noisy((512, 512))
    settings = {"sigma": 1, "dictionary": dictionary, "refine": refine}
    difference = mind.denoise(image, tile=128, **settings) - mind.denoise(
        image, tile=512, **settings
    )
    assert rms(difference) < 0.1
    # A seam is a line: it would survive the mean along it, which noise does not.
    for axis in (0, 1):
        assert np.abs(difference.mean(axis=axis)).max() < 0.04


@pytest.mark.parametrize("refine", [False, True])
def test_tiles_match_the_whole_volume(refine):
    image = noisy((40, 64, 64))
    tiled = mind.denoise(image, sigma=1, tile=32, refine=refine)
    assert rms(tiled - mind.denoise(image, sigma=1, refine=refine)) < 0.1


@given(
    st.lists(
        st.tuples(*[st.integers(1, n) for n in (20, 12, 9)]), min_size=1, max_size=2
    )
)
def test_blending_weights_sum_to_one(axes):
    grid = Grid(*zip(*axes, strict=True))
    image = np.random.default_rng(0).random(grid.shape, np.float32)
    for index in np.ndindex(grid.counts):
        results = [image[grid.support(other)] for other in grid.neighbours(index)]
        np.testing.assert_array_equal(
            grid.blend(index, results), image[grid.core(index)]
        )


@pytest.mark.parametrize(
    ("shape", "chunks", "tile"),
    [
        ((2, 64, 64), (1, 64, 64), 32),
        ((129, 129), (50, 17), 64),
        ((1, 64, 64), (1, 64, 64), None),
        ((7, 31, 37), (3, 5, 37), (4, 16, 23)),
        ((211,), (10,), 50),
    ],
)
def test_chunks_and_schedulers_do_not_matter(shape, chunks, tile):
    image = noisy(shape)
    eager = mind.denoise(image, tile=tile)
    lazy = mind.denoise(da.from_array(image, chunks), tile=tile)
    assert isinstance(eager, np.ndarray)
    assert isinstance(lazy, da.Array)
    assert lazy.dtype == eager.dtype == np.float32
    np.testing.assert_array_equal(lazy.compute(), eager)
    with dask.config.set(scheduler="sync"):
        np.testing.assert_array_equal(mind.denoise(image, tile=tile), eager)


def test_a_lazy_result_reads_only_what_is_asked_for():
    read = []

    def frame(block_id=None):
        read.append(block_id[0])
        return noisy((1, 32, 32), block_id[0])

    stack = da.map_blocks(frame, chunks=((1,) * 50, 32, 32), meta=np.empty((0, 0, 0)))
    lazy = mind.denoise(stack, axes="TYX", sigma=1, refine=False)
    assert not read
    alone = mind.denoise(noisy((1, 32, 32), 7)[0], sigma=1, refine=False)
    np.testing.assert_array_equal(lazy[7].compute(), alone)
    assert read == [7]


def test_a_lazy_result_warns_when_it_does_not_converge():
    lazy = mind.denoise(da.from_array(noisy((32, 32))), refine=False, max_iterations=2)
    with pytest.warns(mind.ConvergenceWarning):
        lazy.compute()


def test_a_part_of_a_long_stack_makes_only_its_own_tasks(monkeypatch):
    made, task = [], TiledMap.task
    monkeypatch.setattr(TiledMap, "task", lambda *given: made.append(1) or task(*given))
    stack = da.zeros((30_000, 64, 64), chunks=(1, 64, 64))
    mind.denoise(stack, axes="TYX", sigma=1, threshold=4)[17].compute()
    assert len(made) < 10


def test_a_background_thread_starts_no_more_workers_than_cores():
    seen = set()

    def task():
        seen.add(threading.get_ident())
        time.sleep(0.01)

    graph = {f"task-{n}": Task(f"task-{n}", task) for n in range(64)}
    arguments = (lambda _: graph, list(graph), lambda *_: None, mind.Monitor())
    thread = threading.Thread(target=execution.run, args=arguments)
    thread.start()
    thread.join()
    assert 1 <= len(seen) <= execution.worker_count()


def test_a_region_is_denoised_with_its_surroundings():
    image, region = noisy((3, 96, 96)), (slice(1, 3), slice(20, 50), slice(60, 96))
    settings = {"axes": "TYX", "sigma": 1, "threshold": 4.5}
    prepared = prepare(Denoise, image, settings_from("denoise", settings), SILENT)
    sink = InMemory(extent(region))
    run(Denoise.of(prepared, SILENT).within(region), prepared, sink, SILENT)
    whole, part = mind.denoise(image, **settings), sink.pixels
    assert part.shape == (2, 30, 36)
    np.testing.assert_allclose(part, whole[region], atol=0.4)
    assert np.std(part - whole[region]) < 0.05
