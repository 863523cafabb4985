"""Learning beside CAREamics' Noise2Void and ND-SAFIR, into docs/benchmarks.md.

    python benchmarks/learning_peers.py PYTHON

PYTHON is that of an environment with `careamics` and `ndsafir`, since CAREamics limits the
versions of NumPy and PyTorch. It runs `learning_rivals.py`. This takes a quarter of an hour.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from images import captured, dim_movie
from learning import psnr
from pages import hardware, publish, table

import napari_mind as mind


def rival(name, raw, truth, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "pair.npz"), raw=raw, truth=truth)
        script = Path(__file__).resolve().with_name("learning_rivals.py")
        command = [sys.argv[1], script, name, *map(str, arguments)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return json.loads(Path(folder, "scores.json").read_text())


def ours(raw, truth, **keywords):
    """Return the CPU time of learning, and the PSNR without the model and with it."""
    started = time.process_time()
    model = mind.learn(raw, axes="TYX", **keywords)
    seconds = time.process_time() - started
    results = (
        mind.denoise(raw, axes="TYX", model=m, **keywords) for m in (None, model)
    )
    return [seconds, *(psnr(result, truth) for result in results)]


def main():
    specimens = {
        "vesicles 1, frame by frame": dim_movie("live/vesicles_1.tif", seed=1),
        "`hagen_actin`, one real image": [
            image[None] for image in captured("dim")["hagen_actin"][:2]
        ],
    }
    own = {name: ours(*pair) for name, pair in specimens.items()}
    print(own, flush=True)
    # The rivals are timed by their own CPU time, so two may run side by side.
    with ThreadPoolExecutor(2) as pool:
        trained = {
            name: pool.submit(
                rival, "noise2void", *pair, own[name][0], 5 * own[name][0]
            )
            for name, pair in specimens.items()
        }
        movies = {n: dim_movie(f"live/vesicles_{n}.tif", seed=n) for n in (1, 2, 3)}
        patched = {
            n: pool.submit(rival, "ndsafir", *pair) for n, pair in movies.items()
        }
    header = [
        "PSNR",
        "CPU time",
        "default",
        "learned",
        "Noise2Void",
        "with 5 times the time",
    ]
    rows = [
        [
            name,
            f"{seconds:.0f} s",
            *(f"{x:.2f}" for x in (*scores, *trained[name].result())),
        ]
        for name, (seconds, *scores) in own.items()
    ]
    scores = ", ".join(f"{found.result()[0]:.2f}" for found in patched.values())
    text = f"Across time, ND-SAFIR reaches {scores} dB on the three movies of vesicles."
    text = f"{table(header, rows)}\n\n{text} {hardware()}"
    publish("benchmarks.md", "learning: peers", text)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mind.NoiseWarning)
    main()
