import dask.array as da
import numpy as np
import pytest
import spot_scenes as scenes
from scipy import ndimage, special, stats

import napari_mind as mind
from napari_mind.core.monitor import SILENT
from napari_mind.core.stack import Stack
from napari_mind.io.inputs import prepare
from napari_mind.io.settings import settings_from
from napari_mind.measuring.spots.tables import spots_of
from napari_mind.measuring.spots.task import SpotSearch
from napari_mind.plugin.samples import cells
from napari_mind.running.runner import Sink

PHOTONS = mind.NoiseModel(gain=1)
AREA = 2 * np.pi * scenes.SD**2


def scored(table, places):
    """Return how many of the places were found, and how many rows are no spot."""
    right = len(scenes.matches(scenes.places_of(table), places)[0])
    return right, len(table["X"]) - right


def held(table, truth):
    return np.mean((table["intensity_low"] < truth) & (truth < table["intensity_high"]))


def found_in(image, axes, size=None, labels=None, **settings):
    settings = settings_from("spots", settings)
    image = prepare(SpotSearch, Stack(image, axes), settings, SILENT)
    return spots_of(image, size, labels, Sink(), SILENT).value


@pytest.mark.parametrize(
    ("scene", "least", "most_false"),
    [(scenes.pairs, 72, 0), (scenes.crowded, 180, 1), (scenes.among_fibres, 44, 4)],
)
def test_spots_are_found_without_settings(scene, least, most_false, rng):
    image, places = scene(rng)
    table = mind.find_spots(image)
    right, false = scored(table, places)
    assert right >= least
    assert false <= most_false
    assert np.median(table["size"]) == pytest.approx(2.355 * scenes.SD, rel=0.04)


def test_spots_at_the_border_are_listed_and_flagged(rng):
    image, places = scenes.border(rng)
    table = mind.find_spots(image)
    assert scored(table, places) == (5, 0)
    assert (
        table["at_border"][np.argsort(table["X"])].tolist() == [True] * 3 + [False] * 2
    )


def test_the_samples_vesicles_are_counted():
    assert 54 <= len(mind.find_spots(cells()[0][0])["X"]) <= 66


@pytest.mark.parametrize("peak", [3, 30])
def test_intensities_are_unbiased_and_their_intervals_hold(peak, rng):
    places, height = scenes.lattice(rng, (440, 440), 20), peak * np.sqrt(20)
    image = rng.poisson(20 + scenes.gaussians((440, 440), places, heights=height))
    table = mind.find_spots(image)
    assert scored(table, places)[0] > 0.8 * len(places)
    assert table["intensity"].mean() == pytest.approx(height * AREA, rel=0.05)
    assert table["background"].mean() == pytest.approx(20, abs=0.5)
    assert held(table, height * AREA) > 0.9
    rows, columns = scenes.matches(scenes.places_of(table), places)
    # The least error that the photons allow is about 0.9 / peak pixels.
    assert np.std(scenes.places_of(table)[rows] - places[columns]) < 0.03 + 1.1 / peak


def test_intervals_allow_for_correlated_noise(rng):
    places = scenes.lattice(rng, (240, 240), 20)
    taps = np.sqrt([0.05, 0.9, 0.05])
    noise = ndimage.convolve(rng.normal(size=(240, 240)), np.outer(taps, taps))
    table = mind.find_spots(noise + scenes.gaussians((240, 240), places, heights=12))
    assert held(table, 12 * AREA) > 0.9


def test_a_volume_with_unequal_voxels(rng):
    shape, sds = (16, 100, 100), (0.9, 2.4, 2.4)
    places = np.column_stack(
        [rng.uniform(4, 11, 16), scenes.lattice(rng, shape[1:], 25)]
    )
    spots = scenes.gaussians(shape, places, sds, 25)
    stack = Stack(rng.poisson(10 + spots), "ZYX").with_steps(
        {"Z": (0.5, "um"), "Y": (0.065, "um"), "X": (0.065, "um")}
    )
    table = mind.find_spots(stack)
    assert scored(table, places) == (16, 0)
    assert table["intensity"].mean() == pytest.approx(spots.sum() / 16, rel=0.05)
    assert held(table, spots.sum() / 16) > 0.8
    assert table["size (micrometer)"].mean() == pytest.approx(
        0.065 * 2.355 * 2.4, rel=0.05
    )
    assert table["axial_size"].mean() == pytest.approx(2.355 * 0.9, rel=0.08)
    np.testing.assert_allclose(table["Z (micrometer)"], 0.5 * table["Z"])


def test_a_column_through_a_volume_is_no_spot(rng):
    intensity = 10 + scenes.gaussians((24, 48, 48), [(12, 14, 14)], heights=60)
    intensity += scenes.gaussians((48, 48), [(32, 32)], heights=60)
    table = mind.find_spots(rng.poisson(intensity), size=3, noise=PHOTONS)
    assert scenes.places_of(table).round().tolist() == [[12, 14, 14]]


def test_edges_and_nuclei_are_no_spots(rng):
    y, x = np.indices((128, 128))
    bodies = (
        (np.hypot(y - 30, x - 30) < 14)
        | (np.hypot((y - 90) / 2, x - 40) < 11)
        | (x > 100)
    )
    intensity = 10 + 100 * ndimage.gaussian_filter(bodies.astype(float), 1.3)
    assert not len(mind.find_spots(rng.poisson(intensity), noise=PHOTONS)["X"])


def test_few_grains_of_a_texture_are_listed_and_a_cut_removes_them(rng):
    texture = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 1.5)
    places = np.array([(40.0, 40), (90, 70)])
    intensity = 5 * texture / texture.std() + scenes.gaussians(
        texture.shape, places, heights=50
    )
    image, grains = (
        rng.normal(intensity),
        (texture == ndimage.maximum_filter(texture, 3)).sum(),
    )
    assert scored(mind.find_spots(image, sigma=1), places)[1] < 0.03 * grains
    assert scored(mind.find_spots(image, sigma=1, min_intensity=30 * AREA), places) == (
        2,
        0,
    )


def test_a_size_picks_its_spots(rng):
    small, large = np.array([(20.0, 20), (20, 70)]), np.array([(70.0, 30)])
    intensity = scenes.gaussians((100, 100), small, 1.2, 30) + scenes.gaussians(
        (100, 100), large, 5, 30
    )
    image = rng.normal(intensity)
    assert scored(mind.find_spots(image, sigma=1), small) == (2, 0)
    assert scored(mind.find_spots(image, 10, sigma=1), large) == (1, 0)
    both = mind.find_spots(image, (2.5, 13), sigma=1)
    np.testing.assert_allclose(both["size"], 2.355 * np.array([1.2, 1.2, 5]), rtol=0.06)
    assert both["intensity"].sum() == pytest.approx(intensity.sum(), rel=0.03)


@pytest.mark.parametrize("intensity", [0.5, 20])
def test_noise_alone_gives_a_spot_at_most_as_often_as_alpha(intensity, rng):
    images = rng.poisson(intensity, (40, 48, 48))
    found = [
        len(mind.find_spots(one, alpha=0.2, noise=PHOTONS)["X"]) > 0 for one in images
    ]
    assert sum(found) <= stats.binom.isf(0.01, 40, 0.2)


def test_a_very_bright_airy_spot_is_one_spot(rng):
    radius = np.hypot(*(np.indices((48, 48)) - 23.7)) * 0.9
    table = mind.find_spots(
        rng.poisson(20 + 3e4 * (2 * special.j1(radius) / radius) ** 2), noise=PHOTONS
    )
    assert scenes.places_of(table).round(1).tolist() == [[23.7, 23.7]]


def test_saturated_and_missing_pixels(rng):
    places = np.array([(20.0, 20), (20, 50), (50, 35)])
    intensity = 20 + scenes.gaussians((70, 70), places, 1.8, [600, 150, 150])
    image = rng.poisson(intensity).clip(0, 255).astype(float)
    image[:8], image[50, 36] = np.nan, np.nan
    with pytest.warns(mind.NoiseWarning, match="1 of 3 spots is saturated"):
        table = mind.find_spots(image, noise=PHOTONS)
    order = scenes.matches(places, scenes.places_of(table))[1]
    assert table["saturated"][order].tolist() == [True, False, False]
    heights = table["intensity"][order] / (2 * np.pi * 1.8**2)
    np.testing.assert_allclose(heights, [600, 150, 150], rtol=0.12)


@pytest.mark.parametrize("count", [50, 100, 200])
def test_the_count_rises_with_the_truth_and_a_crowd_is_flagged(count, rng):
    places = scenes.apart(rng, count, (30, 130), 5.4)
    image = rng.poisson(100 + scenes.gaussians((160, 160), places, 1.9, 60))
    labels = np.ones((160, 160), int)
    labels[:20] = 2
    found = found_in(image, "YX", labels=labels, noise=PHOTONS)
    right, false = scored(found.table, places)
    assert right >= 0.93 * count
    assert false <= 0.02 * count
    assert ("crowded" in found.counts) == (count == 200)


@pytest.mark.parametrize(("count", "kind"), [(90, np.asarray), (400, da.from_array)])
def test_a_cell_too_dense_to_count_has_its_total_intensity(count, kind, rng):
    places = np.vstack([rng.uniform(10, 60, (count, 2)), [(30, 100), (50, 110)]])
    spots = scenes.gaussians((70, 200), places, heights=200)
    labels = kind(np.tile(np.repeat([1, 2, 0], [70, 50, 80]), (70, 1)))
    with pytest.warns(mind.NoiseWarning, match="too dense to separate"):
        _, counts = mind.find_spots(
            rng.poisson(20 + spots), labels=labels, return_counts=True, noise=PHOTONS
        )
    assert counts["crowded"].tolist() == [True, False]
    assert counts["spots"][0] < 0.9 * count
    np.testing.assert_allclose(
        counts["total_intensity"] / (200 * AREA), [count, 2], rtol=0.01, atol=1
    )


def test_a_spot_that_gets_brighter_stays_listed(rng):
    others = scenes.lattice(rng, (60, 60), 15)
    around = 20 + scenes.gaussians((60, 60), others, heights=80)
    for height in np.geomspace(60, 1e6, 12):
        image = rng.poisson(
            around + scenes.gaussians((60, 60), [(30.3, 29.6)], heights=height)
        )
        places = scenes.places_of(mind.find_spots(image, noise=PHOTONS))
        assert np.count_nonzero(np.hypot(*(places - (30.3, 29.6)).T) < 5) == 1


@pytest.mark.parametrize("apart", [2, 3, 4])
def test_a_bright_focus_that_is_not_round_is_listed(apart, rng):
    parts = [(30, 30), (30 + 0.7 * apart, 30 + 0.7 * apart)]
    focus = scenes.gaussians((60, 60), parts, 2.2, [3000, 2000])
    table = mind.find_spots(rng.poisson(50 + focus), noise=PHOTONS)
    assert table["intensity"].sum() == pytest.approx(focus.sum(), rel=0.15)


def test_all_sizes_are_found_at_once_and_in_any_frame(rng):
    places, sds = scenes.lattice(rng, (80, 120), 40), np.geomspace(0.85, 4.1, 6)
    movie = np.full((40, 80, 120), 40.0)
    for place, sd in zip(places, sds, strict=True):
        movie[37] += scenes.gaussians((80, 120), [place], sd, 150)
    table = mind.find_spots(rng.poisson(movie), axes="TYX", noise=PHOTONS)
    assert table["T"].tolist() == [37] * 6
    np.testing.assert_allclose(np.sort(table["size"]), 2.355 * sds, rtol=0.12)


def test_spots_above_one_another_are_told_apart(rng):
    places = np.array([(7, 20, 20), (13, 20, 20), (10, 40, 35.0)])
    spots = scenes.gaussians((22, 56, 56), places, scenes.SDS_3D, [80, 60, 70])
    table = mind.find_spots(rng.poisson(10 + spots), noise=PHOTONS, axes="ZYX")
    assert scored(table, places) == (3, 0)
    assert table["intensity"].sum() == pytest.approx(spots.sum(), rel=0.05)


def test_a_crop_and_a_transposed_image_have_the_same_spots(rng):
    image, _ = scenes.among_fibres(rng)

    def inner(part, shift=0, letters="YX"):
        table = mind.find_spots(part, noise=PHOTONS)
        places = np.column_stack([table[letter] for letter in letters]) + shift
        places = places[(places > 70).all(axis=1)]
        return places[np.argsort(places[:, 0])]

    whole = inner(image)
    assert len(whole) > 10
    np.testing.assert_allclose(inner(image[13:, 27:], (13, 27)), whole, atol=0.01)
    np.testing.assert_allclose(inner(image.T, letters="XY"), whole, atol=0.01)


def test_min_intensity_cuts_the_list_and_the_counts(rng):
    places = scenes.lattice(rng, (40, 80), 20)
    image = rng.poisson(20 + scenes.gaussians((40, 80), places, heights=[50, 200] * 4))
    keywords = {
        "labels": np.ones((40, 80), int),
        "return_counts": True,
        "noise": PHOTONS,
    }
    every, _ = mind.find_spots(image, **keywords)
    spots, counts = mind.find_spots(image, min_intensity=100 * AREA, **keywords)
    assert (len(every["X"]), counts["spots"].tolist()) == (8, [4])
    bright = every["intensity"] >= 100 * AREA
    np.testing.assert_equal(spots, {name: every[name][bright] for name in every})


def test_tiles_and_lazy_input_give_the_same(rng):
    image, _ = scenes.pairs(rng)
    whole = mind.find_spots(image, noise=PHOTONS)
    tiled = mind.find_spots(da.from_array(image, 50), noise=PHOTONS, tile=80)
    for name in ("Y", "X", "intensity"):
        np.testing.assert_allclose(tiled[name], whole[name], rtol=0.01)


def test_spots_are_counted_per_cell_frame_and_channel(rng):
    intensity = np.full((3, 2, 48, 48), 10.0)
    intensity[:, 0] += scenes.gaussians(
        (48, 48), [(10, 10), (30, 12), (24, 40)], heights=90
    )
    intensity[2, 1] += scenes.gaussians((48, 48), [(10, 10)], heights=90)
    labels = np.zeros((48, 48), int)
    labels[:, :20], labels[40:, 30:] = 7, 9
    found = found_in(rng.poisson(intensity), "TCYX", labels=labels, noise=PHOTONS)
    assert sorted(found.table["label"]) == [0] * 3 + [7] * 7
    assert found.table["T"].dtype.kind == "i"
    assert found.counts["spots"].reshape(2, 3, 2).tolist() == [
        [[2, 0], [2, 0], [2, 1]],
        [[0, 0]] * 3,
    ]
    assert (
        "9 spots in channel 1 of 2 (C=0) in 3 frames. The commonest size is 3"
        in found.spots.summary()
    )
    assert "1 in 20 for each channel." in found.spots.summary()


def test_counts_are_returned_for_cells_and_frames_without_spots(rng):
    intensity = np.full((2, 48, 48), 10.0)
    intensity[0] += scenes.gaussians((48, 48), [(10, 10), (30, 12)], heights=90)
    labels = np.tile(np.repeat([7, 0, 9], 16), (48, 1))
    spots, counts = mind.find_spots(
        rng.poisson(intensity), 3, labels, return_counts=True, axes="TYX", noise=PHOTONS
    )
    assert spots["label"].tolist() == [7, 7]
    np.testing.assert_equal(
        counts, {"label": [7, 7, 9, 9], "T": [0, 1, 0, 1], "spots": [2, 0, 0, 0]}
    )


def test_counts_need_labels(rng):
    with pytest.raises(ValueError, match="needs labels"):
        mind.find_spots(rng.normal(size=(32, 32)), return_counts=True)


def test_a_trace_follows_its_spot_and_goes_on_after_it_bleaches(rng):
    heights = np.repeat([80.0, 40, 0], 8)
    intensity = [
        10
        + scenes.gaussians(
            (40, 40), [(12 + 0.3 * t, 15), (17, 21)], heights=[height, 100]
        )
        for t, height in enumerate(heights)
    ]
    found = found_in(rng.poisson(intensity), "TYX", noise=PHOTONS)
    trace = found.trace(0, SILENT)
    assert trace["detected"].tolist() == [True] * 16 + [False] * 8
    np.testing.assert_allclose(trace["Y"][:16], 12 + 0.3 * np.arange(16), atol=0.4)
    assert held(trace, AREA * heights) > 0.8
    assert mind.find_steps(trace["intensity"]).changes.tolist() == [8, 16]


@pytest.mark.parametrize("sd", [1.2, 2])
def test_a_line_has_spots_too(sd, rng):
    intensity = scenes.gaussians((200,), [(50.3,), (140,)], sd, 20)
    table = mind.find_spots(rng.normal(intensity), sigma=1)
    np.testing.assert_allclose(table["X"], [50.3, 140], atol=0.3)
    assert table["intensity"].sum() == pytest.approx(intensity.sum(), rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"size": 0.3}, ValueError, "FWHM in pixels"),
        ({"size": (5, 3)}, ValueError, "the least and the greatest"),
        ({"size": "3"}, TypeError, "must be a number"),
        ({"min_intensity": -1}, ValueError, "min_intensity must be positive"),
        ({"size": 500}, ValueError, "does not fit"),
        ({"labels": np.ones((3, 3), int)}, ValueError, "shape of the labels"),
        ({"labels": np.ones((32, 32))}, TypeError, "integers"),
        ({"labels": np.zeros((32, 32), int)}, ValueError, "no region"),
        ({"axes": "TX", "joint_axes": "TX"}, ValueError, "frame by frame"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, cause, rng):
    with pytest.raises(error, match=cause):
        mind.find_spots(rng.normal(size=(32, 32)), **arguments)


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
def test_real_tissue_has_far_more_spots_than_its_negative(data):
    tissue = np.asarray(mind.read(data / "counting/hybiss.tif"))
    spots = len(mind.find_spots(tissue)["X"])
    assert 180 < spots < 400
    assert len(mind.find_spots(tissue.max() - tissue)["X"]) < 0.1 * spots


@pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")
@pytest.mark.parametrize("name", ["smfish", "beads", "sequencing"])
def test_annotated_spots_are_listed(name, data):
    marked = np.loadtxt(data / f"counting/{name}.csv", delimiter=",", skiprows=1)
    table = mind.find_spots(mind.read(data / f"counting/{name}.tif"))
    assert len(scenes.matches(scenes.places_of(table), marked, 3)[0]) >= 0.95 * len(
        marked
    )
