"""MetaMorph's MetaSeries descriptions."""

import tifffile
from tifffile.tifffile import metaseries_description_metadata

from napari_mind.io.readers.description import Description


def describe(file: tifffile.TiffFile) -> Description:
    if not (about := file.metaseries_metadata):
        return Description()
    first, gaps = about.get("PlaneInfo", {}), len(file.pages) - 1
    steps, letter = {}, ""
    if first.get("spatial-calibration-state", True):
        unit = first.get("spatial-calibration-units")
        steps = {a.upper(): (first.get(f"spatial-calibration-{a}"), unit) for a in "yx"}
    if gaps and (text := file.pages[gaps].aspage().description).startswith(
        "<MetaData>"
    ):
        last = metaseries_description_metadata(text).get("PlaneInfo", {})
        times = [plane.get("acquisition-time-local") for plane in (first, last)]
        if depth := last.get("z-position", 0) - first.get("z-position", 0):
            letter, steps["Z"] = "Z", (depth / gaps, "um")
        elif all(times) and times[1] > times[0]:
            letter, steps["T"] = (
                "T",
                ((times[1] - times[0]).total_seconds() / gaps, "s"),
            )
    origins = {a.upper(): (first.get(f"stage-position-{a}"), "um") for a in "yx"}
    origins["Z"] = (first.get("z-position"), "um")
    return Description(steps, origins, [first.get("_IllumSetting_", "")], letter=letter)
