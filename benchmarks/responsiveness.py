"""Measures the widget beside an earlier commit's, into docs/benchmarks.md.

It needs a display. Each commit gets a process of its own, with empty caches.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from pages import hardware, publish, table
from release import COMMIT, sources

if __name__ == "__main__":
    found = []
    with sources() as folders:
        for source in folders:
            with tempfile.TemporaryDirectory() as fresh:
                caches = dict.fromkeys(("NUMBA_CACHE_DIR", "NAPARI_MIND_CACHE"), fresh)
                command = [sys.executable, Path(__file__).with_name("window.py")]
                said = subprocess.check_output(
                    command, env=os.environ | caches | {"PYTHONPATH": str(source)}
                )
            found.append(json.loads(said.splitlines()[-1]))
    rows = [
        [name, *(f"{1000 * one[name]:.0f}" if name in one else "" for one in found)]
        for name in found[-1]
    ]
    header = ["milliseconds", f"`{COMMIT}`", "today"]
    publish("benchmarks.md", "widget", f"{table(header, rows)}\n\n{hardware()}")
