"""The numbers in `guarantee()` are true, and are no wider than they need to be.

Each claim is read from the text, and computed again without the package's own transforms.
"""

import re

import numpy as np
import pytest
import pywt
import tifffile
from numpy.lib.stride_tricks import sliding_window_view
from scenes import gaussian_psf, noisy, scene, specimen, through
from scipy import ndimage, signal, stats

import napari_mind as mind

NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"
# The result is stored in float32. The package reads its Anscombe transform from a table.
ROUNDING, TABULATED = 1e-4, 3e-3
IMAGE = noisy((64, 64))
pytestmark = pytest.mark.filterwarnings("ignore::napari_mind.NoiseWarning")


@pytest.fixture
def run(tmp_path):
    def denoise(image, **settings):
        source, output = tmp_path / "in.npy", tmp_path / "out.ome.tif"
        np.save(source, image)
        report = mind.denoise_file(source, output, overwrite=True, **settings)
        return tifffile.imread(output).astype(float), report.guarantee(), report

    return denoise


def stated(pattern, text):
    """The number that stands in the text where the pattern has a #."""
    return float(re.search(pattern.replace("#", NUMBER), text)[1])


def bound(text, size):
    """The stated bound for a size such as "edge 4"."""
    if re.search(f"exceeds {NUMBER} sigma\\.", text):
        return stated(r"exceeds # sigma\.", text)
    return stated(rf"# sigma for (?:the )?{size}\b", text)


def edges(text):
    sizes = re.search(r"an edge of (.*?) pixels", text)[1]
    numbers = list(map(int, re.findall(r"\d+", sizes)))
    return list(range(numbers[0], numbers[1] + 1)) if " to " in sizes else numbers


def box_sums(residual, edge):
    sides = [min(edge, n) for n in residual.shape]
    for axis, side in enumerate(sides):
        residual = sliding_window_view(residual, side, axis).sum(axis=-1)
    return residual / np.sqrt(np.prod(sides))


def shares(text, residual, plain=None):
    """For each edge, the largest coefficient as a share of its stated bound."""
    assert "at every position" in text
    assert (plain is not None) == ("in both residuals, with the same sign" in text)
    found = []
    for edge in edges(text):
        sums = box_sums(residual, edge)
        if plain is not None:
            other = box_sums(plain, edge)
            sums = np.minimum(abs(sums), abs(other)) * (sums * other > 0)
        found.append(np.nanmax(abs(sums)) / bound(text, f"edge {edge}"))
    return found


def assert_met_and_reached(found, slack=ROUNDING):
    assert 0.97 < np.max(found) <= 1 + slack


def gaussian(text, data, result):
    return (data - result) / stated("Sigma is #", text)


def photon_residuals(text, data, result):
    """The stabilised and the plain residual, from the camera's numbers in the text."""
    gain, offset, read = (
        stated(words, text)
        for words in ("# counts per photon", "offset of #", "read noise of #")
    )

    straight = stated("straight line below #", text)

    def anscombe(values):
        above = np.maximum(values, straight)
        sigma = np.sqrt(gain * (above - offset) + read**2 + 3 / 8 * gain**2)
        return 2 / gain * sigma + (values - above) / sigma

    truths = np.linspace(result.min(), result.max(), 300)
    counts, normal = np.arange(150), stats.norm.ppf((np.arange(200) + 0.5) / 200)
    by_count = anscombe(offset + gain * counts[:, None] + read * normal).mean(axis=1)
    means = stats.poisson.pmf(counts, (truths[:, None] - offset) / gain) @ by_count
    variance = gain * (result - offset) + read**2 + 3 / 8 * gain**2
    stabilised = anscombe(data) - np.interp(result, truths, means)
    return stabilised, (data - result) / np.sqrt(variance)


def photons(rng):
    return rng.poisson(6 + scene((64, 64), 5))


@pytest.mark.parametrize(
    "settings",
    [
        {"sigma": 1, "threshold": 2},
        {"sigma": 1, "threshold": 2, "strength": 0.8},
        {"sigma": 1, "threshold": 3, "strength": 2},
        {"sigma": 1, "alpha": 0.999},
        {"threshold": 2.5},
        {"refine": False},
        {"sigma": 1, "refine": False, "tolerance": 0.2},
        {"sigma": 1, "refine": False, "solver": "admm", "regularizer": "h1"},
        {"sigma": 1, "threshold": 3, "dictionary": "small-cubes"},
    ],
    ids=str,
)
def test_gaussian_noise(run, settings):
    result, text, report = run(IMAGE, **settings)
    assert_met_and_reached(shares(text, gaussian(text, IMAGE, result)))
    for size, number in report.bounds[0].items():
        assert number * (1 - ROUNDING) <= bound(text, size) < 1.01 * number


def test_the_strict_estimator_states_its_overshoot_and_is_no_rougher_than_the_truth(
    run,
):
    result, text, _ = run(IMAGE, sigma=1, alpha=0.01, refine=False, tolerance=0.05)
    overshoot, threshold = (
        stated("overshoot of #%", text),
        stated("threshold of #", text),
    )
    assert 0 < overshoot <= 5
    worst = max(abs(box_sums(IMAGE - result, edge)).max() for edge in edges(text))
    assert 100 * (worst / threshold - 1) == pytest.approx(overshoot, abs=0.12)

    def roughness(image):
        differences = [
            np.diff(image, axis=a, append=image.take([-1], a)) for a in (0, 1)
        ]
        return np.hypot(*differences).sum()

    truth = scene(IMAGE.shape)
    assert max(shares(text, IMAGE - truth)) < 1
    assert roughness(result) < roughness(truth) * (1 + stated("about #%", text) / 100)


@pytest.mark.parametrize("alpha", [0.5, 0.1])
def test_pure_noise_fails_as_often_as_stated(run, rng, alpha):
    _, text, _ = run(IMAGE[:24, :24], sigma=1, alpha=alpha)
    failed = [max(shares(text, rng.normal(size=(24, 24)))) > 1 for _ in range(600)]
    error = np.sqrt(alpha * (1 - alpha) / len(failed))
    assert np.mean(failed) == pytest.approx(stated("alpha = #", text), abs=3.5 * error)
    assert "approximate" not in text


def without_isolated_pixels(run, raw):
    """The corrected data, once it is shown to differ from the raw data only as stated."""
    corrected, text, _ = run(raw, sigma=1, strength=0, defects="remove")
    padded = np.pad(raw, 1, "symmetric")
    sides = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
    median, changed = np.median(sides, axis=0), abs(corrected - raw) > 1e-3
    assert (abs(raw - median)[changed] > stated("lie over # sigma", text)).all()
    return np.where(changed, median, raw)


@pytest.mark.parametrize("dictionary", ["cubes", "small-cubes"])
def test_removed_hot_pixels_widen_the_small_bounds(run, dictionary):
    raw = IMAGE.copy()
    raw[[5, 33, 58], [9, 36, 20]] += 40
    result, text, report = run(
        raw, sigma=1, threshold=2, defects="remove", dictionary=dictionary
    )
    residual = gaussian(text, without_isolated_pixels(run, raw), result)
    assert (abs(residual) > 2).sum() > 50
    found = shares(text, residual)
    assert_met_and_reached(found)
    assert min(found[:3]) > 0.97
    assert stated("by more than # times", report.summary()) == bound(text, "edge 1")


@pytest.mark.parametrize("joint", ["YX", "TYX"])
def test_a_removed_fixed_pattern(run, rng, joint):
    pattern = rng.normal(0, 0.8, (48, 48)) + rng.normal(0, 0.5, 48)
    raw = rng.normal(scene((48, 48)) + pattern, 1, (8, 48, 48))
    settings = {"sigma": 1, "threshold": 1.5, "defects": "remove", "joint_axes": joint}
    corrected = run(raw, axes="TYX", strength=0, **settings)[0]
    # Except at a few isolated pixels, the same image is taken off each frame.
    removed = raw - corrected
    assert np.mean(abs(removed - np.median(removed, axis=0)) > 1e-3) < 1e-3
    result, text, _ = run(raw, axes="TYX", refine=False, **settings)
    assert "fixed pattern is subtracted" in text
    assert f" in {joint}," in text
    residual = gaussian(text, corrected, result)
    volumes = residual if joint == "YX" else [residual]
    assert_met_and_reached([shares(text, volume) for volume in volumes])


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(
    "noise",
    [mind.NoiseModel(gain=2, offset=100, read_noise=1), "poisson-gaussian"],
    ids=["given", "fitted"],
)
def test_photon_noise(run, rng, noise, refine):
    raw = rng.normal(100 + 2 * photons(rng), 1)
    result, text, _ = run(raw, noise=noise, threshold=2.5, refine=refine)
    stabilised, plain = photon_residuals(text, raw, result)
    assert_met_and_reached(
        shares(text, stabilised, plain if refine else None), TABULATED
    )
    # The best picture does not meet the bounds with the stabilised residual alone.
    assert (
        max(shares(text, stabilised, stabilised if refine else None)) > 1.01
    ) == refine


def test_few_photons_have_a_long_tail(run, rng):
    raw = rng.poisson(1.5 + scene((64, 64), 1)).astype(float)
    result, text, _ = run(raw, noise=mind.NoiseModel(gain=1, tail=0.3), threshold=2)
    assert "long tail" in text
    assert bound(text, "edge 1") == 2.6
    assert_met_and_reached(
        shares(text, *photon_residuals(text, raw, result)), TABULATED
    )


def test_a_curve_of_variances(run, rng):
    raw = 2.0 * photons(rng) + 20
    curve = mind.NoiseModel(curve=[(0, 1e-6), (100, 200)])
    result, text, _ = run(raw, noise=curve, threshold=1.5)
    assert "curve, whose slope is the gain" in text
    same = "2 counts per photon, offset of 0, read noise of 0, straight line below 0"
    residuals = photon_residuals(same, raw, result)
    assert_met_and_reached(shares(text, *residuals), TABULATED)


def test_a_cameras_maps(run, rng):
    gain, offset = rng.uniform(1.8, 2.2, (64, 64)), rng.normal(100, 3, (64, 64))
    read = rng.lognormal(0.3, 0.4, (64, 64))
    raw = rng.normal(offset + gain * (4 + photons(rng)), read)
    camera = mind.NoiseModel(gain=gain, offset=offset, read_noise=read)
    result, text, report = run(raw, noise=camera, threshold=2)
    assert "corrected to the camera's mean gain and offset" in text
    (maps,) = report.noise
    mean_gain, mean_offset = (
        stated("for # counts per photon", text),
        stated("offset of #", text),
    )
    data = (raw - maps.offset) * mean_gain / maps.gain + mean_offset
    local = ndimage.uniform_filter(data, int(stated("the # x 5 pixels", text)))
    shot = mean_gain * (local - mean_offset)
    own = shot + (maps.read_noise * mean_gain / maps.gain) ** 2
    scale = np.sqrt((shot + stated("read noise of #", text) ** 2) / own)
    residuals = [scale * one for one in photon_residuals(text, data, result)]
    assert_met_and_reached(shares(text, *residuals), TABULATED)


def correlated(rng):
    """An image whose noise has sigma 1, and a correlation of 0.4 along X."""
    white = rng.normal(size=(64, 65))
    data = scene((64, 64)) + (2 * white[:, 1:] + white[:, :-1]) / np.sqrt(5)
    return data, mind.NoiseModel(sigma=1, correlation={"X": [0.4]})


def test_correlated_noise(run, rng):
    raw, noise = correlated(rng)
    result, text, _ = run(raw, noise=noise, threshold=2)
    assert_met_and_reached(shares(text, gaussian(text, raw, result)))
    for edge in edges(text):
        deviation = np.sqrt(1 + 0.8 * (edge - 1) / edge)
        assert bound(text, f"edge {edge}") == pytest.approx(2 * deviation, abs=0.011)


def test_a_map_of_sigma(run, rng):
    sigma = np.broadcast_to(np.linspace(0.5, 3, 64), (64, 64))
    raw = rng.normal(scene((64, 64)), sigma)
    result, text, _ = run(raw, noise=mind.NoiseModel(sigma=sigma), threshold=2)
    assert "each pixel's value in the map" in text
    assert_met_and_reached(shares(text, (raw - result) / sigma))


def test_levels_along_a_thin_stack(run, rng):
    deviation = np.sqrt(np.geomspace(1, 9, 5))[:, None, None]
    raw = rng.normal(scene((5, 32, 32)), deviation)
    noise = mind.NoiseModel(sigma=1, levels={"Z": [(0, 1), (4, 9)]})
    result, text, _ = run(raw, noise=noise, threshold=2.5, axes="ZYX")
    assert "level for that plane's position along Z" in text
    assert "flattened to fit a shorter axis" in text
    assert_met_and_reached(shares(text, gaussian(text, raw, result) / deviation))


@pytest.mark.parametrize("refine", [True, False])
def test_missing_saturated_and_padded_pixels(run, refine):
    raw = IMAGE.copy()
    raw[:, :6], raw[30:38, 30:38], raw[50, 20:30], raw[9, 40] = 0, 20, np.nan, np.inf
    measured = raw == IMAGE
    result, text, _ = run(raw, sigma=1, threshold=2.5, refine=refine)
    assert "counts as zero" in text
    np.testing.assert_array_equal(result[~measured], raw[~measured])
    assert_met_and_reached(shares(text, IMAGE - np.where(measured, result, IMAGE)))


def test_dyadic_cubes(run):
    raw = IMAGE[:50, :60]
    settings = {"sigma": 1, "threshold": 2, "dictionary": "dyadic-cubes"}
    result, text, _ = run(raw, defects="remove", **settings)
    assert "starts at a multiple of its edge, cut at the border" in text
    residual, found = gaussian(text, without_isolated_pixels(run, raw), result), []
    for edge in edges(text):
        squares = [
            residual[y : y + edge, x : x + edge]
            for y in range(0, 50, edge)
            for x in range(0, 60, edge)
        ]
        worst = max(abs(square.sum()) / np.sqrt(square.size) for square in squares)
        found.append(worst / bound(text, f"edge {edge}"))
    assert_met_and_reached(found)


def test_wavelets_under_correlated_noise(run, rng):
    raw, noise = correlated(rng)
    result, text, _ = run(raw, noise=noise, threshold=2, dictionary="wavelets:db2")
    family, levels = re.search(
        r"(\w+) wavelet transform in YX, with (\d+)", text
    ).groups()
    residual, smooth, found = gaussian(text, raw, result), np.eye(64), []

    def worst(rows, columns):
        # Each row is a wavelet along one axis, as far as it lies inside the image.
        rows, columns = (
            a / np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-30)
            for a in (rows, columns)
        )
        return abs(rows @ residual @ columns.T).max()

    for level in range(1, int(levels) + 1):
        smooth, detail = pywt.dwt(smooth, family, "zero", axis=0)
        bands = [worst(smooth, detail), worst(detail, smooth), worst(detail, detail)]
        found.append(max(bands) / bound(text, f"level {level}"))
    assert_met_and_reached(
        [*found, worst(smooth, smooth) / bound(text, "approximation")]
    )
    assert min(found[:2]) > 0.97


def test_a_dictionary_of_ones_own(run, rng):
    raw, noise = correlated(rng)
    patterns = [np.ones((1, 5)), np.ones((5, 1))]
    result, text, report = run(
        raw, noise=noise, threshold=2, dictionary=mind.Filters(patterns)
    )
    residual, inside = gaussian(text, raw, result), np.ones(raw.shape)
    worst = [
        abs(
            signal.correlate(residual, pattern, "same")
            / np.sqrt(signal.correlate(inside, pattern**2, "same"))
        ).max()
        for pattern in patterns
    ]
    assert_met_and_reached(worst[0] / stated("to # sigma", text))
    assert_met_and_reached(worst[1] / stated("from # to", text))
    assert worst == pytest.approx(list(report.bounds[0].values()), rel=0.02)


@pytest.mark.parametrize("refine", [True, False])
def test_tiles_are_exact_away_from_their_borders(run, refine):
    raw = noisy((96, 90))
    result, text, _ = run(raw, sigma=1, threshold=3, tile=48, refine=refine)
    residual = gaussian(text, raw, result)
    assert max(shares(text, residual)) < 1.05
    border, seam = (
        int(stated("tile of # x", text)),
        int(stated("within # pixels", text)),
    )
    blended = slice(border - seam, border + seam)
    residual[blended], residual[:, blended] = np.nan, np.nan
    assert_met_and_reached(shares(text, residual))


def test_a_thin_last_tile_counts_towards_the_bounds(run):
    raw, noise = noisy((64, 129)), mind.NoiseModel(sigma=1, tail=0.6)
    settings = {"threshold": 2, "dictionary": "dyadic-cubes", "tile": 64}
    _, text, _ = run(raw, noise=noise, **settings)
    # The last tile holds one column of a square of edge 64, which has only 64 pixels.
    assert bound(text, "edge 64") == pytest.approx(2 * (1 + 0.6 / 8))
    assert bound(text, "edge 4") == pytest.approx(2 * (1 + 0.6 / 4))


def test_each_channel_has_its_own_statement(run, rng):
    second, noise = correlated(rng)
    raw = np.stack([3 * IMAGE, second, np.zeros((64, 64))])
    models = [mind.NoiseModel(sigma=3), noise, mind.NoiseModel()]
    result, text, report = run(raw, axes="CYX", noise=models, refine=False)
    shared, *own = re.split(r"For channel \d of 3:", text)
    assert len(own) == 2
    assert report.thresholds[0] != report.thresholds[1]
    for said, data, picture in zip(own, raw, result, strict=False):
        assert_met_and_reached(shares(shared + said, gaussian(said, data, picture)))
    assert "No noise was found in channel 3 of 3" in text
    assert report.bounds[2] == {}


@pytest.mark.parametrize("refine", [True, False])
def test_a_run_that_did_not_converge_says_how_far_it_got(run, refine):
    settings = {"sigma": 1, "threshold": 1, "dictionary": "small-cubes"}
    with pytest.warns(mind.ConvergenceWarning):
        result, text, report = run(IMAGE, refine=refine, max_iterations=2, **settings)
    assert text.startswith("No guarantee holds")
    assert "No guarantee holds" in report.summary()
    assert "rough" not in text
    assert_met_and_reached(shares(text, gaussian(text, IMAGE, result)))


def test_a_rounded_file_says_that_it_may_break_the_bounds(run):
    raw = (100 + IMAGE).round().astype("u2")
    exact, text, _ = run(raw, sigma=1, threshold=2)
    assert "rounded" not in text
    result, text, _ = run(raw, sigma=1, threshold=2, keep_dtype=True)
    assert "before it was rounded to uint16" in text
    assert max(shares(text, raw - result)) > 1.1
    assert_met_and_reached(shares(text, raw - exact))


def test_the_error_that_an_imperfect_psf_needs(run, rng):
    raw = rng.normal(through(gaussian_psf(1.2, 1.2), 50 + 5000 * specimen(rng, 70))[0])
    psf = gaussian_psf(1.9, 1.9)
    result, text, report = run(raw, sigma=1, psf=psf)
    error, edge = stated("up to #%", text) / 100, int(stated(r"in the # x", text))
    assert f"within the noise and {100 * error:g}% of the signal" in report.summary()
    image = through(psf, result)[0]
    signal = ndimage.maximum_filter(image - stated("an offset of #", text), edge)
    # Nearer to the border, the brightest value may be one that is not known here.
    inner = np.s_[edge // 2 : -(edge // 2), edge // 2 : -(edge // 2)]
    residual, signal = (raw[5:-5, 5:-5] - image)[inner], np.maximum(signal, 1)[inner]
    needed = max(
        np.max(
            (abs(box_sums(residual, n)) - bound(text, f"edge {n}"))
            / box_sums(signal, n)
        )
        for n in edges(text)
    )
    assert 0.3 * error < needed <= error


def test_a_psf(run, rng):
    psf = gaussian_psf(1, 1)
    raw = rng.normal(through(psf, 20 + scene((54, 54), 30))[0])
    result, text, _ = run(raw, sigma=1, threshold=3.5, psf=psf, refine=False)
    assert "blurred with the PSF" in text
    # Nearer to the border, the blur takes in intensity that the result does not show.
    residual = gaussian(text, raw[3:-3, 3:-3], through(psf, result)[0])
    assert_met_and_reached(shares(text, residual), TABULATED)
