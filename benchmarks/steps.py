"""How often `find_steps` and PELT count right, into docs/benchmarks.md. Arguments pick parts.

It needs the package `ruptures`.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ruptures
from pages import hardware, publish, table
from scipy import ndimage, signal

import napari_mind as mind

DRAWS, TUNING_DRAWS = 200, 25
BLEACHING = np.repeat([4.0, 3, 2, 1, 0], [40, 60, 100, 150, 650])
EARLY = np.repeat([2.0, 1, 0], [20, 20, 960])


class Kind(NamedTuple):
    """A kind of trace, and what an expert would tell PELT about it."""

    steps: int
    draw: Callable
    #: The camera's offset, if the noise is that of photons. PELT then gets the square root.
    offset: float | None = None
    #: The shortest plateau that PELT may fit, longer than a step's transition.
    shortest: int = 2
    min_step: float | None = None


def autoregressive(rng, coefficient, samples=1000):
    white = rng.normal(0, np.sqrt(1 - coefficient**2), samples + 500)
    return signal.lfilter([1], [1, -coefficient], white)[500:]


def slow_noise(rng, samples=1000):
    return rng.normal(autoregressive(rng, 0.95, samples))


def emccd(rng, photons):
    return rng.normal(500 + rng.gamma(rng.poisson(photons), 60), 10)


def smoothed(length, levels):
    return Kind(
        np.count_nonzero(np.diff(levels)),
        lambda rng: ndimage.uniform_filter1d(rng.normal(5 * levels), length),
        shortest=length + 1,
    )


def blinking(rng):
    return rng.poisson(2 + 30 * np.repeat(np.arange(20) % 2, rng.integers(5, 60, 20)))


WITH_STEPS = {
    "white, steps of 2 sigma": Kind(4, lambda rng: rng.normal(2 * BLEACHING)),
    "white, steps of 1.5 sigma": Kind(4, lambda rng: rng.normal(1.5 * BLEACHING)),
    "early steps of 200 photons, then 3": Kind(
        2, lambda rng: rng.poisson(3 + 200 * EARLY), 0
    ),
    "early steps of 50 photons, then 0.3": Kind(
        2, lambda rng: rng.poisson(0.3 + 50 * EARLY), 0
    ),
    "EMCCD, steps of 100 photons": Kind(
        2, lambda rng: emccd(rng, 0.3 + 100 * EARLY), 500
    ),
    "rising, steps of 15 photons": Kind(
        4, lambda rng: rng.poisson(1 + 15 * BLEACHING[::-1]), 0
    ),
    "blinking, 19 steps of 30 photons": Kind(19, blinking, 0),
    **{f"running mean of {n}": smoothed(n, BLEACHING) for n in (2, 3, 5, 7)},
    "running mean of 7, 200 samples": smoothed(7, np.repeat([4.0, 3, 2, 1, 0], 40)),
    "AR(1) of 0.5": Kind(4, lambda rng: 5 * BLEACHING + autoregressive(rng, 0.5)),
    "AR(1) of 0.8": Kind(4, lambda rng: 5 * BLEACHING + autoregressive(rng, 0.8)),
    "slow noise, steps of 8 sigma": Kind(
        4, lambda rng: 8 * BLEACHING + slow_noise(rng)
    ),
    "drift, steps of 8 sigma, `min_step=4`": Kind(
        4, lambda rng: rng.normal(8 * BLEACHING + np.linspace(10, 0, 1000)), min_step=4
    ),
}
WITHOUT_STEPS = {
    "white": lambda rng, n: rng.normal(size=n),
    "3 photons": lambda rng, n: rng.poisson(3, n),
    "0.3 photons": lambda rng, n: rng.poisson(0.3, n),
    "EMCCD, 0.3 photons": lambda rng, n: emccd(rng, np.full(n, 0.3)),
    "running mean of 7": lambda rng, n: ndimage.uniform_filter1d(rng.normal(size=n), 7),
    "AR(1) of 0.2": lambda rng, n: autoregressive(rng, 0.2, n),
    "AR(1) of 0.8": lambda rng, n: autoregressive(rng, 0.8, n),
    "AR(1) of 0.95": lambda rng, n: autoregressive(rng, 0.95, n),
    "slow noise": slow_noise,
    "Laplace": lambda rng, n: rng.laplace(size=n),
}


def ours(trace, min_step=None):
    """Return the count, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return len(mind.find_steps(trace, min_step=min_step).changes), bool(caught)


def pelt(trace, factor, offset=None, shortest=2):
    """Count with `factor` times the BIC penalty, for the sigma that the differences show."""
    if offset is not None:
        trace = np.sqrt(np.maximum(trace - offset, 0) + 3 / 8)
    differences = np.abs(np.diff(trace))
    sigma = np.median(differences) / 0.954 or np.std(differences)
    search = ruptures.KernelCPD("linear", min_size=shortest).fit(trace / sigma)
    return len(search.predict(pen=factor * 2 * np.log(len(trace)))) - 1


def tuned_factor(kind, rng):
    """Return the middle one of the penalties that count right most often, on other draws."""
    traces, factors = (
        [kind.draw(rng) for _ in range(TUNING_DRAWS)],
        2 ** np.arange(-1, 9, 0.5),
    )
    right = np.array(
        [
            sum(
                pelt(trace, factor, kind.offset, kind.shortest) == kind.steps
                for trace in traces
            )
            for factor in factors
        ]
    )
    return np.median(factors[right == right.max()])


def counts():
    rows = []
    for name, kind in WITH_STEPS.items():
        rng = np.random.default_rng(7)
        factor, traces = tuned_factor(kind, rng), [kind.draw(rng) for _ in range(DRAWS)]
        found, warned = np.transpose([ours(trace, kind.min_step) for trace in traces])
        shares = (
            found == kind.steps,
            warned,
            [pelt(trace, 1) == kind.steps for trace in traces],
            [
                pelt(trace, factor, kind.offset, kind.shortest) == kind.steps
                for trace in traces
            ],
        )
        rows.append(
            [name, *(f"{np.mean(share):.0%}" for share in shares), f"{factor:.3g}"]
        )
    header = [
        "counted right",
        "`find_steps`",
        "it warned",
        "PELT, BIC",
        "PELT, tuned",
        "its factor",
    ]
    publish("benchmarks.md", "step counts", table(header, rows))


def false_steps():
    rows = []
    for name, draw in WITHOUT_STEPS.items():
        rng, row = np.random.default_rng(7), [name]
        for samples in (1000, 200):
            found, warned = np.transpose(
                [ours(draw(rng, samples)) for _ in range(2 * DRAWS)]
            )
            row += [f"{np.mean(found > 0):.1%}", f"{np.mean(warned):.1%}"]
        rows.append(row)
    header = [
        "pure noise",
        "any step in 1,000 samples",
        "warned",
        "in 200 samples",
        "warned",
    ]
    publish("benchmarks.md", "false steps", table(header, rows))


def speed():
    rng, seconds = np.random.default_rng(0), []
    for count in (10, 100):
        trace = rng.normal(np.repeat(np.arange(count) % 2, 1000))
        assert ours(trace)[0] == count - 1
        times = []
        for _ in range(9):
            started = time.process_time()
            ours(trace)
            times.append(time.process_time() - started)
        seconds.append(np.median(times))
    text = (
        f"With a step of one sigma every thousand samples, 100,000 samples take "
        f"{1000 * seconds[1]:.0f} ms once calibrated:\n{seconds[1] / seconds[0]:.1f} times as "
        f"long as 10,000. {hardware()}"
    )
    publish("benchmarks.md", "steps", text)


if __name__ == "__main__":
    for part in (counts, false_steps, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
