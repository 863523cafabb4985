"""Denoising across time."""

import numpy as np
import pytest
import tifffile
from scenes import rms, specimen
from scipy import ndimage, signal

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.core.monitor import SILENT
from napari_mind.denoising.filter.filtering import filter_volume
from napari_mind.denoising.filter.motion import path_of, shift_frames


def across_time(movie, **keywords):
    axes = "TYX" if movie.ndim == 3 else "TZYX"
    return mind.denoise(movie, axes=axes, joint_axes=axes, **keywords)


def improvement_in_db(truth, rng):
    """Return how much better denoising across time is than frame by frame."""
    movie, axes = rng.poisson(truth), "TYX" if truth.ndim == 3 else "TZYX"
    apart = rms(mind.denoise(movie, axes=axes) - truth)
    return 20 * np.log10(apart / rms(across_time(movie) - truth))


def drifting(rng, count=24):
    scene, path = (
        2 + 25 * specimen(rng, 160),
        rng.normal(0.4, 1.2, (count, 2)).cumsum(0),
    )
    return np.array([ndimage.shift(scene, at)[32:-32, 32:-32] for at in path]), path


def test_the_path_is_found_to_a_fraction_of_a_pixel(rng):
    truth, path = drifting(rng)
    error = path_of(rng.poisson(truth).astype("f4"), SILENT) - path
    assert rms(error - error.mean(axis=0)) < 0.25


def test_a_still_scene_and_pure_noise_are_not_moved(rng):
    for scene in (2 + 25 * specimen(rng, 96), np.full((96, 96), 2)):
        assert path_of(rng.poisson(scene, (40, 96, 96)).astype("f4"), SILENT) is None


def test_shifting_back_undoes_shifting(rng):
    planes, path = (
        rng.standard_normal((3, 20, 27), np.float32),
        rng.normal(0, 3, (3, 2)),
    )
    np.testing.assert_allclose(
        shift_frames(shift_frames(planes, path), -path), planes, atol=1e-5
    )


def test_drift_and_jitter_are_registered_in_the_datas_own_coordinates(rng):
    assert improvement_in_db(drifting(rng)[0], rng) > 4.5


def test_a_drifting_volume_is_registered(rng):
    truth = drifting(rng, 12)[0][:, None, :64, :64] * np.hanning(6)[1:-1, None, None]
    assert improvement_in_db(truth, rng) > 3


def test_cells_that_each_go_their_own_way_still_improve(rng):
    y, x = np.mgrid[:96, :96]
    truth = np.full((24, 96, 96), 2.0)
    for start, speed in zip(
        rng.uniform(16, 80, (6, 2)), rng.normal(0, 0.7, (6, 2)), strict=True
    ):
        body = (np.hypot(y - 48, x - 48) < 9) * rng.uniform(0, 12, y.shape)
        body = ndimage.gaussian_filter(body, 1.2)
        truth += [ndimage.shift(body, start - 48 + t * speed) for t in range(24)]
    assert improvement_in_db(truth, rng) > 2


def test_unrelated_frames_are_no_worse_than_apart(rng):
    assert (
        improvement_in_db(
            np.array([2 + 25 * specimen(rng, 96) for _ in range(16)]), rng
        )
        > -0.1
    )


def test_a_dim_movie_that_improves_from_time_is_only_probed_frame_by_frame(
    rng, monkeypatch
):
    planes = []

    def counted(given, monitor):
        planes.append(given.data.ndim == 2)
        return filter_volume(given, monitor)

    monkeypatch.setattr(
        "napari_mind.denoising.filter.single_frames.filter_volume", counted
    )
    across_time(rng.poisson(0.5 + 2 * specimen(rng, 96), (24, 96, 96)))
    assert sum(planes) <= 4


def test_a_cut_leaves_no_ghost(rng):
    first, second = (25 * specimen(rng, 96) for _ in range(2))
    truth = 2 + np.repeat([first, second], 12, axis=0)
    error = (across_time(rng.poisson(truth)) - truth)[12]
    only_before = (first > 5) & (second < 0.5)
    assert abs(error[only_before].mean()) < 0.03 * first[only_before].mean()


@pytest.mark.slow
def test_flashing_cells_keep_their_transients_and_their_own_traces(rng):
    y, x = np.mgrid[:60, :60]
    centres = [(a, b) for a in (10, 30, 50) for b in (8, 18, 38, 48)]
    cells = np.array([np.hypot(y - a, x - b) < 4.6 for a, b in centres])
    spikes = 1.5 * (rng.random((300, len(cells))) < 0.02)
    traces = signal.lfilter([1], [1, -0.88], spikes, axis=0)
    truth = 2 + 2 * np.tensordot(
        traces, ndimage.gaussian_filter(1.0 * cells, (0, 1, 1)), 1
    )
    movie = rng.poisson(truth)
    result = across_time(movie)
    found, wanted = (
        np.array([m[:, cell].mean(axis=1) for cell in cells]) for m in (result, truth)
    )
    when, which = np.nonzero(spikes[2:])
    rises = [(t[which, when + 2] - t[which, when]).mean() for t in (found, wanted)]
    assert rises[0] > 0.9 * rises[1]
    leaks = np.diag(np.corrcoef(found) - np.corrcoef(wanted), 1)[::2]
    assert leaks.mean() < 0.05
    assert rms(result - truth) < 0.65 * rms(mind.denoise(movie, axes="TYX") - truth)


def test_tiles_of_a_drifting_movie_agree(rng):
    truth = drifting(rng)[0]
    movie = rng.poisson(truth)
    tiled = across_time(movie, tile=(12, 48, 48))
    assert rms(tiled - truth) < 1.35 * rms(across_time(movie) - truth)


@pytest.mark.parametrize("related", [True, False])
def test_the_command_says_when_time_would_help(related, rng, tmp_path, capsys):
    truth = drifting(rng, 6)[0] if related else np.full((6, 96, 96), 5)
    tifffile.imwrite(tmp_path / "in.tif", rng.poisson(truth), metadata={"axes": "TYX"})
    assert main(["denoise", str(tmp_path / "in.tif"), str(tmp_path / "out.tif")]) == 0
    assert ("--joint-axes TYX" in capsys.readouterr().out) is related
