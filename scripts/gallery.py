"""Redraw the gallery's pictures, by running the script on each of its pages.

Name pages, such as `steps`, to redraw only those. It needs matplotlib and scikit-image.
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

GALLERY = Path(__file__).resolve().parent.parent / "docs" / "gallery"
EXAMPLES = sorted(page for page in GALLERY.glob("*.md") if page.stem != "index")


def figure_of(page: Path) -> Figure:
    """Run the page's only script without a window, and return its only figure."""
    text = page.read_text(encoding="utf-8")
    (script,) = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    plt.switch_backend("agg")
    exec(script.removesuffix("plt.show()\n"), {})
    (number,) = plt.get_fignums()
    figure = plt.figure(number)
    plt.close(figure)
    return figure


def redraw(page: Path, folder: Path = GALLERY / "images") -> Path:
    """Save the page's figure into the folder, and return its path."""
    path = folder / f"{page.stem}.webp"
    figure_of(page).savefig(path, dpi=150, pil_kwargs={"quality": 88, "method": 6})
    return path


if __name__ == "__main__":
    for page in [GALLERY / f"{name}.md" for name in sys.argv[1:]] or EXAMPLES:
        print(redraw(page))
