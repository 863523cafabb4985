"""Set-up that the two commands share. It needs only the standard library."""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# What Qt and OpenGL need on Debian and Ubuntu.
WINDOW_PACKAGES = [
    "libgl1",
    "libegl1",
    "libgl1-mesa-dri",
    "libglx-mesa0",
    "libdbus-1-3",
    "libfontconfig1",
    "libxkbcommon-x11-0",
    "libxcb-cursor0",
    "libxcb-icccm4",
    "libxcb-keysyms1",
    "libxcb-shape0",
    "libxcb-xinerama0",
    "libxcb-image0",
    "libxcb-render-util0",
    "libxcb-randr0",
]


def has_display() -> bool:
    named = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform != "linux" or bool(named)


def environment(folder: str, *requirements: str) -> Path:
    """Return the Python of an up-to-date virtual environment in the checkout."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-mind needs Python 3.11 or newer.")
    home = ROOT / folder
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = repr(requirements).encode() + (ROOT / "pyproject.toml").read_bytes()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print(
            f"Installing into {home}. The first time takes a few minutes.", flush=True
        )
        if not python.exists():
            venv.create(home, with_pip=True)
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements)
        stamp.touch()
    return python


def system_packages(packages: list[str]) -> None:
    """Install the missing Debian packages as root; else print the line and stop."""
    if not shutil.which("dpkg-query"):
        return
    listing = subprocess.run(
        ["dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\n"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout.splitlines()
    missing = [name for name in packages if f"{name} installed" not in listing]
    if not missing:
        return
    install = ["apt-get", "install", "--yes", "--no-install-recommends", *missing]
    if os.geteuid() != 0:
        sys.exit(
            "System libraries are missing. Run this, then try again:\n"
            f"  sudo apt-get update && sudo {' '.join(install)}"
        )
    os.environ["DEBIAN_FRONTEND"] = "noninteractive"
    run("apt-get", "update")
    run(*install)


def run(*command: str | Path) -> None:
    """Run a command in the checkout, and stop with its status if it fails."""
    if status := subprocess.run(command, cwd=ROOT, check=False).returncode:
        sys.exit(status)
