import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_mind as mind
from napari_mind.pipeline.measuring.steps import allowances_for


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
    found, (_, allowances) = mind.find_steps(trace, 0.3, 1), allowances_for(length, 0.3)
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
    found = [mind.find_steps(rng.normal(truth), 0.1, sigma) for _ in range(400)]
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


def test_photon_noise_is_named_and_makes_no_false_steps(rng):
    trace = rng.poisson(np.repeat([300, 150, 4], [200, 200, 1200]))
    with pytest.warns(mind.NoiseWarning, match="changes along the trace"):
        assert mind.find_steps(trace).changes.tolist() == [200, 400]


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
