"""The pixel size in TIFF's own tags."""

from typing import Any

#: What a dialect tells: each axis's step with its unit, and the channels' names.
Description = tuple[dict[str, tuple[Any, Any]], list[str]]


def pixel_sizes(page: Any, unit: Any) -> dict[str, tuple[Any, Any]]:
    pairs = zip("XY", page.resolution, strict=True)
    return {letter: (1 / per_unit, unit) for letter, per_unit in pairs if per_unit}


def steps(page: Any) -> dict[str, tuple[Any, Any]]:
    """Return the steps in Y and X.

    Dots per inch at a screen's or a printer's density say nothing of the specimen.
    """
    unit = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(int(page.resolutionunit))
    return (
        {}
        if unit is None or (unit == "inch" and page.resolution[0] <= 600)
        else pixel_sizes(page, unit)
    )
