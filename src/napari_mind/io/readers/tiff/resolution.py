"""The pixel size in TIFF's own tags."""

from typing import Any

from napari_mind.io.readers.description import Description

# Dots per inch at a screen's or a printer's density say nothing of the specimen.
_OFFICE_DENSITIES = (72, 96, 150, 300, 600)


def describe(page: Any) -> Description:
    unit = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(int(page.resolutionunit))
    density = page.resolution[0]
    if unit == "inch":
        placeholder = density <= max(_OFFICE_DENSITIES)
    else:
        office = any(abs(2.54 * density / dpi - 1) < 0.002 for dpi in _OFFICE_DENSITIES)
        placeholder = unit == "cm" and (office or density == 1)
    if unit is None or placeholder:
        return Description()
    pairs = zip("XY", page.resolution, strict=True)
    return Description({a: (1 / per_unit, unit) for a, per_unit in pairs if per_unit})
