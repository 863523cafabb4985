"""Outputs carry their optics."""

import numpy as np
import ome_types
import pytest
import tifffile

import napari_mind as mind
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.jobs.saving import save

OBJECTIVE = {"numerical_aperture": 0.8, "refractive_index": 1.333}
OPTICS = [
    OBJECTIVE
    | {"kind": "confocal", "emission": 461.25, "excitation": 405, "pinhole": 1.5},
    OBJECTIVE | {"kind": "Airyscan", "emission": 600},
]
SUFFIXES = pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])


def saved(path, optics, shape=(2, 24, 24), axes="CYX"):
    pixels = np.random.default_rng(0).poisson(50, shape).astype("u2")
    stack = Stack(pixels, axes, optics=optics)
    save(stack.with_steps(dict.fromkeys("YX", (0.3, "um"))), Target(path, [], False))
    return path


@SUFFIXES
@pytest.mark.parametrize(
    "optics", [OPTICS, [{}, OBJECTIVE], [OBJECTIVE, {"numerical_aperture": 0.5}], []]
)
def test_a_saved_stack_keeps_its_optics(tmp_path, suffix, optics):
    assert list(mind.read(saved(tmp_path / f"a{suffix}", optics)).optics) == optics


def test_colour_samples_that_become_channels_share_the_optics(tmp_path):
    path = saved(tmp_path / "a.ome.zarr", [OBJECTIVE], (24, 24, 3), "YXS")
    assert mind.read(path).optics == [OBJECTIVE] * 3


def test_other_programs_find_the_optics_in_valid_ome_xml(tmp_path):
    xml = tifffile.tiffcomment(saved(tmp_path / "a.ome.tif", OPTICS))
    ome = ome_types.from_xml(xml, validate=True)
    (objective,), (image,) = ome.instruments[0].objectives, ome.images
    assert (objective.lens_na, objective.immersion.value) == (0.8, "Water")
    assert image.objective_settings.refractive_index == 1.333
    first, second = image.pixels.channels
    assert (first.emission_wavelength, first.excitation_wavelength) == (461.25, 405)
    assert first.acquisition_mode.value == "LaserScanningConfocalMicroscopy"
    assert second.acquisition_mode.value == "Other"


def test_what_another_program_corrects_in_the_xml_wins(tmp_path):
    path = saved(tmp_path / "a.ome.tif", OPTICS)
    xml = tifffile.tiffcomment(path).replace('LensNA="0.8"', 'LensNA="0.9"')
    tifffile.tiffcomment(path, xml.encode())
    assert mind.read(path).optics[0] == OPTICS[0] | {"numerical_aperture": 0.9}


@SUFFIXES
def test_results_carry_the_files_optics_or_those_that_were_used(tmp_path, suffix):
    source, output = saved(tmp_path / "in.ome.tif", OPTICS), tmp_path / f"out{suffix}"
    mind.denoise_file(source, output, sigma=7)
    assert mind.read(output).optics == OPTICS
    psf = mind.Microscope("widefield", 0.9, sample_index=1.4, depth=0)
    mind.denoise_file(source, output, sigma=7, psf=psf, overwrite=True)
    changed = {"kind": "widefield", "numerical_aperture": 0.9, "sample_index": 1.4}
    expected = [one | changed | {"depth": 0} for one in OPTICS]
    del expected[0]["pinhole"]
    assert mind.read(output).optics == expected
