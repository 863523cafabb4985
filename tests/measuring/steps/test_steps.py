import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_mind as mind
from napari_mind.measuring.steps.finder import allowances_for, steps_in
from napari_mind.measuring.steps.noise import TraceNoise, noise_on_plateaus
from napari_mind.measuring.steps.smuce import fewest_steps

BLEACHING = np.repeat([3.0, 2, 1, 0], [30, 40, 80, 450])


def autoregressive(rng, coefficient):
    white = rng.normal(0, np.sqrt(1 - coefficient**2), 800)
    return signal.lfilter([1], [1, -coefficient], white)[200:]


def fits(trace, count, allowances):
    """Yield the error and the changes of every fit with so many steps that passes."""
    for changes in itertools.combinations(range(1, len(trace)), count):
        error = 0
        for part in np.split(trace, changes):
            pairs = itertools.combinations(range(len(part) + 1), 2)
            means, room = np.transpose(
                [(part[a:b].mean(), allowances[b - a - 1]) for a, b in pairs]
            )
            low, high = max(means - room), min(means + room)
            error += (
                np.inf
                if low > high
                else np.sum((part - np.clip(part.mean(), low, high)) ** 2)
            )
        if error < np.inf:
            yield error, changes


@settings(max_examples=60)
@given(st.integers(1, 11), st.integers(0, 10**6))
def test_it_agrees_with_brute_force(length, seed):
    rng = np.random.default_rng(seed)
    trace = rng.normal(
        np.cumsum(rng.normal(0, 6, length) * (rng.random(length) < 0.35))
    )
    found, (_, allowances) = (
        steps_in(trace, 0.3, 1, None)[0],
        allowances_for(length, 0.3),
    )
    best = next(filter(None, (list(fits(trace, k, allowances)) for k in range(length))))
    assert tuple(found.changes) == min(best)[1]
    assert np.sum((found.fit - trace) ** 2) == pytest.approx(min(best)[0], abs=1e-9)
    places = np.array([changes for _, changes in best])
    assert (
        found.intervals.tolist()
        == np.transpose([places.min(0), places.max(0)]).tolist()
    )


@pytest.mark.parametrize("sigma", [1, None])
@pytest.mark.parametrize("levels", [[0], [9, 6, 3, 0]])
def test_too_many_steps_are_rarer_than_alpha_and_intervals_hold(levels, sigma, rng):
    truth = np.repeat(levels, 200 // len(levels))
    steps = np.flatnonzero(np.diff(truth)) + 1
    found = [steps_in(rng.normal(truth), 0.1, sigma, None)[0] for _ in range(200)]
    assert np.mean([len(one.changes) > len(steps) for one in found]) <= 0.1
    covered = [
        len(one.changes) == len(steps)
        and ((one.intervals[:, 0] <= steps) & (steps <= one.intervals[:, 1])).all()
        for one in found
    ]
    assert np.mean(covered) >= 0.9


def test_the_threshold_is_the_quantile_of_pure_noise(rng):
    lengths, allowances = allowances_for(32, 0.1)
    noise = rng.normal(size=(4000, 32))
    windows = np.lib.stride_tricks.sliding_window_view
    failed = [
        (np.abs(windows(noise, n, 1).mean(2)) > room).any(1)
        for n, room in zip(lengths, allowances, strict=True)
    ]
    assert 0.06 < np.any(failed, axis=0).mean() < 0.11


KINDS = {
    "photons": lambda rng, intensity: rng.poisson(3 + 200 * intensity),
    "few photons": lambda rng, intensity: 7 * rng.poisson(0.3 + 50 * intensity) + 100,
    "inverted": lambda rng, intensity: -rng.poisson(0.3 + 50 * intensity),
    "EMCCD": lambda rng, intensity: rng.normal(
        rng.gamma(rng.poisson(0.3 + 100 * intensity), 60), 10
    ),
    "mean of 2": lambda rng, intensity: ndimage.uniform_filter1d(
        rng.normal(5 * intensity), 2
    ),
    "mean of 7": lambda rng, intensity: ndimage.uniform_filter1d(
        rng.normal(9 * intensity), 7
    ),
    "AR(1)": lambda rng, intensity: 6 * intensity + autoregressive(rng, 0.5),
    "louder later": lambda rng, intensity: rng.normal(
        9 * intensity, np.repeat([1, 3], [400, 200])
    ),
}


@pytest.mark.parametrize(
    "intensity", [0 * BLEACHING, BLEACHING], ids=["flat", "bleaching"]
)
@pytest.mark.parametrize("kind", KINDS)
def test_measured_noise_gives_the_right_count_without_a_warning(kind, intensity, rng):
    results = [
        steps_in(KINDS[kind](rng, intensity), 0.05, None, None) for _ in range(20)
    ]
    true = np.count_nonzero(np.diff(intensity))
    assert sum(len(found.changes) != true for found, _ in results) <= 2
    assert sum(bool(sentences) for _, sentences in results) <= 2


def test_the_measured_noise_agrees_with_a_known_filter(rng):
    intensity = np.repeat([30, 10], 20000)
    noise = noise_on_plateaus(
        np.convolve(rng.poisson(intensity), [0.25] * 4, "same"), np.array([20000]), 4
    )
    for length in (1, 4, 64):
        weights = np.convolve(np.ones(length), [0.25] * 4)
        measured = (
            noise.variance(intensity)[[5000, -5000]] * noise.inflation(length) * length
        )
        assert measured == pytest.approx(
            weights @ weights * np.array([30, 10]), rel=0.15
        )
    assert noise.blur == 4
    assert not noise.has_slow_noise


def test_the_limits_on_a_level_solve_the_test_s_inequality():
    noise = TraceNoise(np.full(2, 0.2), floor=0.5, intercept=0.1, slope=0.8, skew=1.2)
    levels = np.linspace(-20, 60, 8001)
    room = 2 * np.sqrt(0.2 + np.maximum(0.5, 0.1 + 0.8 * levels))
    for pair in itertools.product(np.arange(-3, 30, 1.3), repeat=2):
        errors = np.array(pair)[:, None] - levels
        fit = ((-room <= errors) & (errors <= room + 4 * 1.2 / 6)).all(axis=0).any()
        found = fewest_steps(np.array(pair), noise, np.array([1]), np.array([2.0]))
        assert len(found.changes) == (not fit)


def test_a_wide_range_of_places_still_gives_a_close_one(rng):
    found = mind.find_steps(rng.normal(np.repeat([0, 0.25], 2048)), sigma=1)
    assert np.ptp(found.intervals) > 512
    assert found.changes == pytest.approx([2048], abs=100)


@pytest.mark.parametrize(
    "keywords", [{}, {"min_step": 30}, {"min_step": 30, "sigma": 1}]
)
def test_a_step_with_a_sample_on_its_way_is_one_step(keywords, rng):
    found = mind.find_steps(rng.normal(np.repeat([40, 22, 0], [50, 1, 50])), **keywords)
    assert found.changes.tolist() == [51]
    assert found.intervals.tolist() == [[50, 51]]


def test_a_staircase_with_short_plateaus_is_not_taken_for_noise(rng):
    counts, held = [], []
    for _ in range(20):
        lengths = np.maximum(3, rng.exponential(10, 31).astype(int))
        found = mind.find_steps(rng.normal(np.repeat(3.0 * np.arange(31), lengths)))
        assert found.sigma == pytest.approx(1, abs=0.2)
        counts.append(len(found.changes))
        true = np.cumsum(lengths)[:-1, None]
        inside = (found.intervals[:, 0] <= true) & (true <= found.intervals[:, 1])
        held.extend(inside.any(axis=0))
    assert 22 <= min(counts) <= max(counts) <= 30
    assert np.mean(held) > 0.95


@pytest.mark.parametrize("sigma", [None, 1])
@pytest.mark.parametrize("slow", ["drift", "staircase", "slow noise"])
def test_min_step_counts_neither_drift_nor_slow_noise(slow, sigma, rng):
    added = {
        "drift": np.linspace(30, 0, 600),
        "staircase": np.repeat(np.arange(10, 0, -1), 60) * 2.5,
        "slow noise": autoregressive(rng, 0.95),
    }[slow]
    trace = rng.normal(15 * BLEACHING + added)
    found, _ = steps_in(trace, 0.05, sigma, 7)
    assert found.changes.tolist() == [30, 70, 150]
    means = [part.mean() for part in np.split(trace, found.changes)]
    assert found.fit[[0, *found.changes]] == pytest.approx(means)


def test_a_warning_on_low_steps_names_a_min_step_that_removes_them(rng):
    trace = rng.normal(30 * BLEACHING + np.repeat([0, 3, 0], [300, 100, 200]))
    with pytest.warns(mind.NoiseWarning, match="too many steps: 2 of the 5") as caught:
        mind.find_steps(trace)
    assert caught[0].filename == __file__
    useful = float(re.search(r"min_step=([\d.]+)", str(caught[0].message))[1])
    assert mind.find_steps(trace, min_step=useful).changes.tolist() == [30, 70, 150]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (np.linspace(0, 8, 600), "drifts.*min_step"),
        (np.repeat([0, 40, 0], [200, 1, 200]), "too many.*index 200.*outliers"),
        (np.repeat(np.arange(12) % 2, 50) * 1.5, "too few steps: about"),
        (np.repeat([5.3, 4, 2.7, 1.4], [40, 60, 100, 400]), "too few steps: the level"),
    ],
)
def test_a_warning_says_which_way_the_count_may_err(levels, message, rng):
    with pytest.warns(mind.NoiseWarning, match=message):
        mind.find_steps(rng.normal(levels))


def test_real_bleaching_traces_give_their_authors_counts(data):
    traces = np.loadtxt(data / "counting/bleaching.csv", delimiter=",", skiprows=1).T
    for trace, count in zip(traces, (4, 3, 3), strict=True):
        assert len(mind.find_steps(trace, min_step=0.12).changes) == count
        with pytest.warns(mind.NoiseWarning, match="too many.*min_step=0.1"):
            mind.find_steps(trace)


@pytest.mark.parametrize("min_step", [-1, np.nan, np.inf, "1", True, [1]])
def test_a_bad_min_step_is_refused(min_step):
    with pytest.raises(ValueError, match="min_step must be"):
        mind.find_steps(np.ones(20), min_step=min_step)


def test_a_trace_without_noise_keeps_its_steps():
    trace = np.repeat([0.1, 7, 7.2], 30)
    assert np.allclose(mind.find_steps(trace).fit, trace)
    assert not len(mind.find_steps(np.ones(20), alpha=1e-6).changes)


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (np.ones((9, 9)), "one axis"),
        ([1.0, np.nan] * 9, "NaN"),
        ([1, 2], "too few"),
        ([], "empty"),
    ],
)
def test_a_bad_trace_is_refused(trace, message):
    with pytest.raises(ValueError, match=message):
        mind.find_steps(trace)
