from dataclasses import replace
from functools import reduce

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import linalg, ndimage, stats
from skimage.measure import regionprops_table

import napari_mind as mind
from napari_mind.measuring import region_sums
from napari_mind.measuring.intervals import sum_margins
from napari_mind.noise.lines import line_noise

Z = stats.norm.isf(0.025)


def squares(shape, edge):
    y, x = np.indices(shape) // edge
    return 1 + y * (x.max() + 1) + x


def coverage(table, truth):
    return np.mean((table["mean_low"] <= truth) & (truth <= table["mean_high"]))


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(region_sums, "_TILE_PIXELS", 150)


def test_each_frame_and_channel_has_the_means_of_regionprops(rng, small_tiles):
    image = rng.poisson(30, (3, 20, 24, 2))
    tracked = rng.choice([0, 2, 5, 9], (3, 20, 24))
    tracked[1][tracked[1] == 5] = 0
    table = mind.measure(image, tracked, axes="TYXC", sigma=5)
    assert len(table["label"]) == 16
    for t, c in np.ndindex(3, 2):
        names = ("label", "area", "intensity_mean")
        expected = regionprops_table(tracked[t], image[t, ..., c], properties=names)
        rows = (table["T"] == t) & (table["C"] == c)
        for ours, theirs in zip(("label", "pixels", "mean"), names, strict=True):
            np.testing.assert_array_equal(table[ours][rows], expected[theirs])
    np.testing.assert_allclose(table["sum"], table["mean"] * table["pixels"])


@pytest.mark.parametrize("subtract", [False, True])
@pytest.mark.parametrize("flat", [False, True])
def test_intervals_are_those_of_the_dense_covariance_matrix(
    rng, small_tiles, monkeypatch, subtract, flat
):
    shape, lags = (5, 12, 14), {"Z": [0.3], "Y": [0.4, 0.1], "X": [0.5, 0.2, 0.05]}
    sigma, levels = rng.uniform(1, 3, shape[1:]), {"Z": [(0, 1), (4, 3)]}
    model = mind.NoiseModel(sigma=sigma, correlation=lags, levels=levels)
    model = replace(model, lines=(0, 0.7**0.5))
    image, labels = rng.normal(size=shape), rng.integers(0, 4, shape[flat:])
    image[2, 3:5, 4:9] = np.nan
    mask = rng.random(shape[1:]) < 0.3 if subtract else None
    with pytest.warns(mind.NoiseWarning, match="missing pixels"):
        table = mind.measure(image, labels, mask, axes="ZYX", noise=model)

    columns = ([1, *lags[a], *[0] * n][:n] for a, n in zip("ZYX", shape, strict=True))
    deviation = (sigma * np.geomspace(1, 3, 5)[:, None, None] ** 0.5).ravel()
    covariance = reduce(np.kron, map(linalg.toeplitz, columns))
    covariance *= np.outer(deviation, deviation)
    covariance += 0.7 * np.kron(np.eye(5 * 12), np.ones((14, 14)))

    def averaging(region):
        known = (region & np.isfinite(image)).ravel()
        return known / known.sum()

    for row, label in enumerate(table["label"]):
        weights = averaging(labels == label) - (averaging(mask) if subtract else 0)
        mean = weights @ np.nan_to_num(image).ravel()
        half = Z * np.sqrt(weights @ covariance @ weights)
        found = [table[name][row] for name in ("mean_low", "mean", "mean_high")]
        assert found == pytest.approx([mean - half, mean, mean + half], abs=1e-6)


def test_few_photons_get_nearly_the_exact_poisson_interval():
    counts = np.arange(200.0)
    below, above = sum_margins(counts, 0 * counts, 1 + 0 * counts, 0.05)
    low, high = counts - below, counts + above
    assert (low[0], high[0]) == pytest.approx((0, 3), abs=0.2)
    mid_p = stats.poisson.cdf(counts, high) - stats.poisson.pmf(counts, high) / 2
    np.testing.assert_allclose(mid_p, 0.025, atol=0.005)
    for mean in np.geomspace(0.01, 100, 200):
        inside = (low <= mean) & (mean <= high)
        assert stats.poisson.pmf(counts[inside], mean).sum() > 0.91


@pytest.mark.parametrize("kind", ["gaussian", "counts", "emccd", "correlated", "rows"])
def test_blind_intervals_hold_the_truth(rng, kind):
    intensity = ndimage.gaussian_filter(rng.random((128, 128)), 5)
    intensity = np.tile((intensity - intensity.min()) / np.ptp(intensity), (16, 1, 1))
    truth, edge = 20 * intensity, 8
    if kind == "counts":
        raw = rng.poisson(truth := 2 * intensity**2)
    elif kind == "emccd":
        raw = rng.normal(rng.gamma(rng.poisson(truth)), 0.2)
    elif kind == "correlated":
        raw, truth = ndimage.convolve1d([rng.poisson(truth), truth], [0.2, 0.6, 0.2])
    else:
        raw = rng.normal(truth, 4)
    if kind == "rows":
        raw, edge = raw + rng.normal(0, 1, (16, 128, 1)), 16
    labels = squares((128, 128), edge)
    table = mind.measure(raw, labels, axes="TYX")
    assert 0.93 < coverage(table, ndimage.mean(truth[0], labels, table["label"])) < 0.97


def test_a_cameras_maps_and_a_curve_give_the_variance_of_the_raw_pixels(rng):
    gain, read = rng.uniform(1, 4, (16, 16)), rng.uniform(1, 30, (16, 16))
    photons, labels = np.linspace(50, 400, 16), squares((16, 16), 4)
    mean = 100 + gain * photons
    bent = mind.NoiseModel(curve=[(0, 10), (500, 50), (2000, 900)])
    for model, truth, variance in [
        (
            mind.NoiseModel(gain=gain, offset=100, read_noise=read),
            mean,
            gain**2 * photons + read**2,
        ),
        (bent, ramp := np.tile(3 * photons, (16, 1)), bent.variance(ramp)),
    ]:
        raw = rng.normal(truth, np.sqrt(variance), (20, 16, 16))
        table = mind.measure(raw, labels, axes="TYX", noise=model)
        half = Z * np.sqrt(ndimage.sum_labels(variance, labels, table["label"]))
        np.testing.assert_allclose(
            table["sum_high"] - table["sum_low"], 2 * half, rtol=0.08
        )
        assert table["sum"][0] == pytest.approx(raw[0, :4, :4].sum())


def test_offsets_of_rows_are_told_from_horizontal_edges(rng):
    bars = np.zeros((256, 256))
    bars[20:60], bars[100:140, 20:230], bars[180:200] = 30, 50, 15
    plain = rng.normal(bars, 5)
    assert line_noise([plain]) == ()
    assert line_noise([plain + rng.normal(0, 1, (256, 1))]) == pytest.approx(
        (0, 1), rel=0.15
    )


def test_a_background_is_a_number_or_a_mask(rng):
    labels = squares((32, 32), 8) % 4
    image = rng.poisson(20 + 10 * labels, (2, 32, 32))
    known = {"axes": "TYX", "noise": mind.NoiseModel(gain=1)}
    for number in (0, 1):
        table = mind.measure(image, labels, number, **known)
        np.testing.assert_equal(
            table, mind.measure(image, labels, labels == number, **known)
        )
        assert table["background"][1] == image[1][labels == number].mean()
    assert [table[name][0] for name in ("mean_low", "mean_high", "sum")] == [0, 0, 0]
    mask = np.stack([labels == 0, labels < 0])
    with pytest.warns(mind.NoiseWarning, match="3 of 6 rows have no background"):
        table = mind.measure(image, labels, mask, **known)
    assert np.isnan(table["sum"]).tolist() == [False, True] * 3


def test_saturated_and_padded_pixels_are_flagged(rng, small_tiles):
    image, labels = rng.normal(240, 3, (32, 32)).astype("u2"), squares((32, 32), 16)
    # The highest value of one tile is no limit of the camera's.
    image[30, 2] = 255
    image[:3, :3], image[:16, 28:], image[16:, 16:] = 4095, 0, 0
    with pytest.warns(mind.NoiseWarning, match="saturated|missing"):
        table = mind.measure(image, labels, sigma=3)
    assert table["saturated"].tolist() == [9, 0, 0, 0]
    assert table["missing"].tolist() == [0, 64, 0, 256]
    assert table["flag"].tolist() == ["saturated", "missing", "", "missing"]
    assert table["mean"][1] == image[:16, 16:28].mean()
    assert np.isnan(table["mean"][3])


def test_a_region_without_photons_is_not_padding(rng):
    image = rng.poisson(np.interp(np.arange(128), [40, 63], [3, 0]), (64, 128))
    table = mind.measure(image, squares(image.shape, 64), noise=mind.NoiseModel(gain=1))
    assert (table["missing"][1], table["sum_low"][1]) == (0, 0)
    assert 2.5 < table["sum_high"][1] < 3.7


def test_zeros_within_the_reach_of_the_noise_are_data(rng):
    events = 150 * rng.gamma(rng.poisson(0.3, (64, 64)))
    image = np.maximum(rng.normal(20 + events, 8), 0).round()
    image[5, :9] = image[40:49, 7] = 0
    model = mind.NoiseModel(gain=300, offset=30)
    assert not mind.measure(image, image >= 0, noise=model)["missing"].any()


def test_an_image_without_noise_has_no_intervals():
    with pytest.warns(mind.NoiseWarning, match="No noise was found"):
        table = mind.measure(np.zeros((16, 16)), squares((16, 16), 8))
    assert not table["mean"].any()
    assert np.isnan(table["mean_low"]).all()


def test_chunks_and_workers_change_nothing(rng, monkeypatch):
    monkeypatch.setattr(region_sums, "_TILE_PIXELS", 1000)
    image = ndimage.uniform_filter1d(rng.normal(50, 5, (4, 64, 64)), 2)
    labels = squares((64, 64), 24)
    expected = mind.measure(image, labels, labels == 2, axes="TYX")
    with dask.config.set(num_workers=3):
        lazy = da.from_array(labels, (50, 20))
        found = mind.measure(
            da.from_array(image, (3, 40, 25)), lazy, lazy == 2, axes="TYX"
        )
    np.testing.assert_equal(found, expected)


def test_progress_is_reported_and_a_run_can_be_cancelled(rng, small_tiles):
    reports = []
    monitor = mind.Monitor(
        lambda *report: reports.append(report), lambda: len(reports) > 4
    )
    image, labels = rng.normal(size=(40, 12, 12)), squares((12, 12), 6)
    with pytest.raises(mind.CancelledError):
        mind.measure(image, labels, axes="TYX", sigma=1, monitor=monitor)
    assert reports[-1] == ("measuring", 3, 40)


def test_real_nuclei_have_the_means_of_regionprops(data):
    image, labels = (data / "counting" / f"nuclei{end}.tif" for end in ("", "_labels"))
    table = mind.measure(mind.read(image), mind.read(labels))
    arrays = map(tifffile.imread, (labels, image))
    expected = regionprops_table(*arrays, properties=["intensity_mean"])
    np.testing.assert_array_equal(table["mean"], expected["intensity_mean"])


def test_a_real_two_photon_movie_has_dropped_lines_and_zeros_that_are_data(data):
    movie = tifffile.imread(data / "movies/calcium_raw.tif")[:100]
    with pytest.warns(mind.NoiseWarning, match="missing"):
        missing = mind.measure(movie, np.ones((96, 96), int), axes="TYX")["missing"]
    dropped = 96 * (movie == 0).all(axis=2).sum(axis=1)
    assert (movie == 0).sum() > 2 * dropped.sum()
    assert not missing[dropped == 0].any()
    assert missing.sum() == pytest.approx(dropped.sum(), rel=0.1)
