import subprocess
import sys

import dask
import numpy as np
import pytest
from oracle import cube_matrix
from scipy import stats

import napari_mind as mind
from napari_mind.multiscale import calibration


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_MIND_CACHE", str(tmp_path))
    return tmp_path


def largest_coefficients(name, shape, draws, rng):
    matrix = cube_matrix(name, shape).astype(np.float32)
    noise = rng.standard_normal((draws, matrix.shape[1]), np.float32)
    return np.abs(noise @ matrix.T).max(axis=1)


@pytest.mark.parametrize("alpha", [0.1, 0.5])
@pytest.mark.parametrize("name", ["cubes", "dyadic-cubes", "small-cubes"])
def test_the_truth_is_covered_as_often_as_promised(name, alpha, rng):
    threshold = mind.calibrate((18, 20), name, alpha)
    largest = largest_coefficients(name, (18, 20), 20_000, rng)
    assert threshold == pytest.approx(np.quantile(largest, 1 - alpha), rel=0.005)
    covered = int((largest[:2000] <= threshold).sum())
    assert stats.binomtest(covered, 2000, 1 - alpha).pvalue > 0.001


@pytest.mark.parametrize("alpha", [0.1, 0.5])
@pytest.mark.parametrize("name", ["cubes", "dyadic-cubes"])
def test_combined_tile_draws_are_conservative(name, alpha, rng, monkeypatch):
    monkeypatch.setattr(calibration, "_WHOLE_PIXELS", 100)
    monkeypatch.setitem(calibration._CELL_EDGE, 1, 128)
    threshold = mind.calibrate((500,), name, alpha)
    largest = largest_coefficients(name, (500,), 10_000, rng)
    covered = int((largest <= threshold).sum())
    assert stats.binomtest(covered, 10_000, 1 - alpha, alternative="less").pvalue > 0.05
    assert threshold < 1.02 * np.quantile(largest, 1 - alpha)


def test_a_huge_volume_costs_only_tile_draws():
    tile, cell, copies = calibration._cover((2000, 20_000, 20_000), 16)
    assert np.prod(tile) <= 2**18
    assert np.prod(cell) * copies >= 2000 * 20_000**2


def test_the_number_of_workers_does_not_matter(tmp_path, monkeypatch):
    thresholds = set()
    for number, how in enumerate([{"scheduler": "sync"}, {"num_workers": 3}]):
        monkeypatch.setenv("NAPARI_MIND_CACHE", str(tmp_path / str(number)))
        with dask.config.set(how):
            thresholds.add(mind.calibrate((30, 30)))
    assert len(thresholds) == 1


def test_the_cache_is_used_and_keyed_by_what_matters(cache, monkeypatch):
    cases = [((30, 30), "cubes", 0.5), ((30, 31), "cubes", 0.5)]
    cases += [((30, 30), "dyadic-cubes", 0.5), ((30, 30), "cubes", 0.4)]
    first = [mind.calibrate(*case) for case in cases]
    assert len(set(first)) == len(list(cache.iterdir())) == 4
    monkeypatch.setattr(calibration, "_quantile", None)
    monkeypatch.setattr(calibration, "partial", lambda *_: pytest.fail)
    assert [mind.calibrate(*case) for case in cases] == first


@pytest.mark.parametrize("damage", [b"", b"\xff\x00", b"[]", b'{"key": 1, "value": 2}'])
def test_a_damaged_cache_is_ignored(cache, damage):
    threshold = mind.calibrate((30, 30))
    next(cache.iterdir()).write_bytes(damage)
    assert mind.calibrate((30, 30)) == threshold


def test_an_unwritable_cache_is_done_without(cache, monkeypatch):
    threshold = mind.calibrate((30, 30))
    # A folder under a file cannot be made, even by root.
    monkeypatch.setenv("NAPARI_MIND_CACHE", str(next(cache.iterdir()) / "cache"))
    assert mind.calibrate((30, 30)) == threshold


def test_two_processes_calibrate_at_once(cache):
    command = [
        sys.executable,
        "-c",
        "import napari_mind as m; print(m.calibrate((30, 30)))",
    ]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    results = {float(process.communicate()[0]) for process in both}
    assert results == {mind.calibrate((30, 30))}
