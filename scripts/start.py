"""Open napari with a sample and the widget. With no display, denoise it to a file."""

import sys
import tempfile
from pathlib import Path

from bootstrap import (
    ROOT,
    WINDOW_PACKAGES,
    environment,
    has_display,
    run,
    system_packages,
)


def show() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-mind", "cells")
    viewer.window.add_plugin_dock_widget("napari-mind", "MIND denoising")
    napari.run()


def write() -> None:
    import tifffile

    from napari_mind.cli import main
    from napari_mind.plugin.samples import cells

    (ROOT / "sample-output").mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="cells-", dir=ROOT / "sample-output"))
    noisy, denoised = folder / "noisy.tif", folder / "denoised.tif"
    tifffile.imwrite(noisy, cells()[0][0])
    if status := main(["denoise", str(noisy), str(denoised)]):
        sys.exit(status)
    print(f"There is no display, so the sample was denoised to {denoised}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--installed"]:
        show() if has_display() else write()
    else:
        if has_display():
            system_packages(WINDOW_PACKAGES)
        # Not .venv, where tox leaves a file that points to its own environment.
        python = environment(
            ".venv-start", "--editable", ".[gui]" if has_display() else "."
        )
        run(python, Path(__file__).resolve(), "--installed")
