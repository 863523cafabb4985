"""MetaMorph's STK tags."""

import numpy as np
import tifffile

from napari_mind.io.readers.description import Description, interval


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.stk_metadata):
        return Description()
    spacings: dict[str, tuple[object, object]] = {}
    unit = about.get("CalibrationUnits")
    if about.get("SpatialCalibration", True):
        spacings = {a: (about.get(f"{a}Calibration"), unit) for a in "YX"}
    # The focus drive reports micrometres, whatever the calibration's unit.
    spacings["Z"] = (np.median(about.get("ZDistance", 0)), "um")
    if "T" in file.series[0].axes:
        spacings["T"] = (interval(about["TimeCreated"]), "ms")
    return Description(spacings)
