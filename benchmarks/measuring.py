"""Times a piece of work in a new process, and watches that process's memory."""

import multiprocessing
import statistics
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import psutil


class Measured(NamedTuple):
    seconds: float
    peak_megabytes: float
    outcome: object


def _measure(setup, arguments, repeats):
    work = setup(*arguments)
    if repeats > 1:
        work()
    process, peak, done = psutil.Process(), [0], threading.Event()

    def watch():
        while not done.wait(0.02):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - started)
    done.set()
    return Measured(statistics.median(times), peak[0] / 1e6, outcome)


def measured(setup, *arguments, repeats=1) -> Measured:
    """Time the function that `setup(*arguments)` returns. Repeats follow a warm-up."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, setup, arguments, repeats).result()
