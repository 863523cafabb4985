"""Which napari is installed, and what it can do. This does not import it."""

import re
from functools import cache
from importlib import metadata

#: The oldest napari that works. pyproject.toml and tox.ini name the same.
OLDEST = (0, 6)


@cache
def napari_version() -> tuple[int, ...]:
    major, minor = re.findall(r"\d+", metadata.version("napari"))[:2]
    return int(major), int(minor)


def require_supported_napari() -> None:
    if napari_version() < OLDEST:
        raise RuntimeError(
            "MIND needs napari {}.{} or newer, so please upgrade this napari {}.{}, or "
            "install a newer one beside it.".format(*OLDEST, *napari_version())
        )


def has_auto_contrast() -> bool:
    """Tell whether a layer can be asked to fit its contrast to each slice."""
    return napari_version() >= (0, 9)
