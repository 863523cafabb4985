"""Asks each dialect of TIFF what it knows."""

from collections.abc import Callable
from functools import partial

import tifffile

from napari_mind.io.readers.description import Description
from napari_mind.io.readers.tiff import (
    fei,
    fluoview,
    imagej,
    lsm,
    metaseries,
    micro_manager,
    nih,
    sis,
    stk,
    tvips,
    zeiss_sem,
)

# A later dialect overrides an earlier one.
_DIALECTS = {
    "FEI": fei,
    "FluoView": fluoview,
    "MetaSeries": metaseries,
    "NIH Image": nih,
    "SIS": sis,
    "STK": stk,
    "TVIPS": tvips,
    "Zeiss SEM": zeiss_sem,
    "ImageJ": imagej,
    "LSM": lsm,
    "Micro-Manager": micro_manager,
}


def describe(file: tifffile.TiffFile) -> Description:
    total = Description()
    for name, dialect in _DIALECTS.items():
        total |= attempted(name, partial(dialect.describe, file))
    return total


def attempted(name: str, describe: Callable[[], Description]) -> Description:
    """Return a description, or a note if it is malformed. The pixels are still of use."""
    try:
        return describe()
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        return Description(notes=[f"its {name} metadata could not be read ({error})"])
