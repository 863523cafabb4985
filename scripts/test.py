"""Run ruff, mypy and the tests through tox. Arguments go to pytest.

To run another environment of tox.ini instead, name it in the variable TOXENV.
"""

import os
import shutil
import sys
from pathlib import Path

from bootstrap import WINDOW_PACKAGES, environment, has_display, run, system_packages

if __name__ == "__main__":
    screen = []
    if has_display():
        system_packages(WINDOW_PACKAGES)
    else:
        system_packages([*WINDOW_PACKAGES, "xvfb", "xauth"])
        if not shutil.which("xvfb-run"):
            sys.exit("There is no display. Install Xvfb, which provides xvfb-run.")
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1440x900x24"]
    if data := os.environ.get("MIND_DATA"):
        os.environ["MIND_DATA"] = str(Path(data).resolve())
    run(
        *screen, environment(".venv-tox", "tox>=4.22"), "-m", "tox", "--", *sys.argv[1:]
    )
