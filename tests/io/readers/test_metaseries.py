"""MetaSeries TIFFs, whose axes follow from each page's wavelength, focus and time."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
from inputs import PIXELS, assert_reads

import napari_mind as mind

PAGES = PIXELS.reshape(-1, 40, 48)
PIXEL = {"X": 0.16, "Y": 0.17}


@pytest.fixture
def written(tmp_path):
    def text(seconds, z, setting, wavelength):
        time = datetime(2020, 1, 1) + timedelta(seconds=float(seconds))
        props = [
            ("spatial-calibration-state", "bool", "on"),
            ("spatial-calibration-x", "float", 0.16),
            ("spatial-calibration-y", "float", 0.17),
            ("spatial-calibration-units", "string", "um"),
            ("acquisition-time-local", "time", f"{time:%Y%m%d %H:%M:%S.%f}"[:-3]),
            ("z-position", "float", z),
            ("_IllumSetting_", "string", setting),
            ("wavelength", "float", wavelength),
        ]
        inner = "".join(f'<prop id="{i}" type="{t}" value="{v}"/>' for i, t, v in props)
        return f"<MetaData><PlaneInfo>{inner}</PlaneInfo></MetaData>"

    def write(seconds, z, setting="GFP", wavelength=0):
        with tifffile.TiffWriter(tmp_path / "a.tif") as file:
            planes = np.broadcast(seconds, z, setting, wavelength)
            for page, plane in zip(PAGES, planes, strict=False):
                file.write(
                    page, metadata=None, software="MetaSeries", description=text(*plane)
                )
        return tmp_path / "a.tif"

    return write


@pytest.mark.parametrize(
    ("pause", "z"),
    [
        (3, [0] * 5),
        (3, [10, 10, 10, 10, 10.5]),
        (3, [10, 10.3, 9.9, 10.4, 10.2]),
        (3, [10, 10.6, 10.4, 10.5]),
        (1, [10, 10.02, 10.04, 10.06, 10.08]),
        (60, [10, 10.2, 10.4, 10.6, 10.8]),
        (60, [10, 10.3]),
    ],
    ids=str,
)
def test_time_points_may_differ_in_focus(written, pause, z):
    path = written(pause * np.arange(len(z)), z)
    assert_reads(path, PAGES[: len(z)], "TYX", PIXEL | {"T": pause}, ["GFP"])


@pytest.mark.parametrize(
    ("pause", "spacing"), [(0, 0.5), (0.1, -0.05), (3, 0.1), (30, 1)]
)
def test_a_sweep_of_the_focus_is_a_z_stack(written, pause, spacing):
    path = written(pause * np.arange(5), 10 + spacing * np.arange(5))
    assert_reads(path, PAGES[:5], "ZYX", PIXEL | {"Z": abs(spacing)}, ["GFP"])


@pytest.mark.parametrize(
    ("settings", "wavelengths", "names"),
    [
        (["DAPI", "GFP", "Cy5"], 0, ["DAPI", "GFP", "Cy5"]),
        ("", [450, 520, 670], ["450 nm", "520 nm", "670 nm"]),
    ],
)
def test_wavelengths_are_channels(written, settings, wavelengths, names):
    path = written([0, 1, 2], [10, 10.4, 10.8], settings, wavelengths)
    assert_reads(path, PAGES[:3], "CYX", PIXEL, names)


@pytest.mark.parametrize("order", ["TZC", "TCZ", "CTZ"])
def test_time_depth_and_channels_together(written, order):
    shape = [{"T": 3, "Z": 5, "C": 2}[letter] for letter in order]
    t, z, c = (np.indices(shape)[order.index(letter)] for letter in "TZC")
    path = written(60 * t + z + c / 2, z / 2 + 0.3 * c, np.array(["a", "b"])[c])
    spacing = PIXEL | {"T": 60, "Z": 0.5}
    assert_reads(path, PAGES.reshape(*shape, 40, 48), order + "YX", spacing, "ab")


def test_irregular_wavelengths_are_named(written):
    with pytest.warns(UserWarning, match="do not take regular turns"):
        assert mind.read(written(range(5), 0, list("aabab"))).axes_guessed
