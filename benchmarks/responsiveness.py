"""Measures how quickly the widget responds, into docs/benchmarks.md.

It needs a display. The widget runs in a process of its own, with empty caches.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from pages import hardware, publish, table

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as fresh:
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "NAPARI_MIND_CACHE"), fresh)
        command = [sys.executable, Path(__file__).with_name("window.py")]
        said = subprocess.check_output(command, env=os.environ | caches)
    found = json.loads(said.splitlines()[-1])
    rows = [[name, f"{1000 * seconds:.0f}"] for name, seconds in found.items()]
    header = ["what is timed", "milliseconds"]
    publish("benchmarks.md", "widget", f"{table(header, rows)}\n\n{hardware()}")
