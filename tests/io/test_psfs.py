"""PSFs and optics in files, through the record, the command and a resumed job."""

import shlex

import numpy as np
import pytest
import tifffile
from scenes import gaussian_psf, rms, specimen, through
from scipy import ndimage

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.gui import recipes
from napari_mind.io import record
from napari_mind.io.settings import settings_from

PSF = gaussian_psf(2, 2)


def write(path, pixels, size, axes="YX", **more):
    about = {"axes": axes, "PhysicalSizeX": size, "PhysicalSizeY": size} | more
    tifffile.imwrite(path, pixels.astype("f4"), ome=True, metadata=about)


@pytest.fixture
def raw(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = rng.poisson(through(PSF, 2 + 200 * specimen(rng, 108))[0])
    write("in.ome.tif", pixels, 0.1)
    write("psf.ome.tif", gaussian_psf(5, 5), 0.04)
    return pixels


def pixels_of(path):
    return np.asarray(mind.read(path).data)


def test_a_file_is_resampled_to_the_voxels_and_replayed_without_it(raw, tmp_path):
    report = mind.denoise_file("in.ome.tif", "out.ome.tif", psf="psf.ome.tif")
    assert "psf.ome.tif" in report.summary()
    assert "blurred with the PSF" in report.guarantee()
    assert (
        rms(pixels_of("out.ome.tif") - mind.denoise(raw, psf=PSF)) < 0.02 * raw.mean()
    )
    (tmp_path / "psf.ome.tif").unlink()
    assert (
        main(["denoise", "in.ome.tif", "again.ome.tif", "--settings", "out.ome.tif"])
        == 0
    )
    assert np.array_equal(pixels_of("again.ome.tif"), pixels_of("out.ome.tif"))


@pytest.fixture
def beads(raw, rng):
    """Write two channels with three beads each, of which the second's are wider."""
    points = np.zeros((2, 96, 96))
    points[:, [20, 30, 75], [20, 70, 45]] = 1e5
    intensities = [
        ndimage.gaussian_filter(p, s) for p, s in zip(points, (1.5, 2), strict=True)
    ]
    pixels = rng.poisson(100 + np.array(intensities))
    write("beads.ome.tif", pixels, 0.1, "CYX")
    write("field.ome.tif", pixels[1], 0.1)


def test_the_command_writes_a_calibrated_psf_for_each_channel(beads, capsys):
    assert main(["psf", "beads.ome.tif", "mean.ome.tif"]) == 0
    assert "channel 2 of 2: Used 3 beads and rejected 0" in capsys.readouterr().out
    written = settings_from("denoise", {"psf": "mean.ome.tif"}).psfs
    measured = mind.psf_from_beads(mind.read("beads.ome.tif"))
    for psf, again, sigma in zip(measured, written, (0.15, 0.2), strict=True):
        assert psf.fwhm_micrometres == pytest.approx([2.355 * sigma] * 2, rel=0.03)
        assert again.fwhm_micrometres == pytest.approx(psf.fwhm_micrometres)
    assert np.array_equal(pixels_of("mean.ome.tif"), np.asarray(measured))


def test_the_command_replaces_nothing_unasked_and_refuses_cells(
    beads, capsys, tmp_path
):
    assert main(["psf", "field.ome.tif", "psf.ome.tif"]) == 2
    assert main(["psf", "field.ome.tif", "field.ome.tif", "--overwrite"]) == 2
    assert main(["psf", "in.ome.tif", "cells.ome.tif"]) == 2
    first, second, third = capsys.readouterr().err.splitlines()
    assert ("exists" in first, "input" in second, "in.ome.tif" in third) == (True,) * 3
    assert not (tmp_path / "cells.ome.tif").exists()
    assert main(["psf", "field.ome.tif", "psf.ome.tif", "--overwrite"]) == 0


def test_a_run_and_its_record_say_how_many_beads_were_averaged(beads):
    write("small.ome.tif", pixels_of("in.ome.tif")[:32, :32], 0.1)
    report = mind.denoise_file("small.ome.tif", "out.ome.tif", psf="field.ome.tif")
    assert "3 beads used" in report.summary()
    assert mind.load_settings("out.ome.tif")["psf"].beads_used == 3


def test_a_released_jobs_file_of_beads_is_known_by_its_name(beads):
    def task(psf):
        settings = settings_from("denoise", {"psf": psf})
        return {"settings": record.settings_record(settings)["settings"]}

    stored = task("field.ome.tif")
    measured = stored["settings"]["psf"]["measured"]
    measured["values"] = task(PSF)["settings"]["psf"]["measured"]["values"]
    assert record.differences(stored, task("field.ome.tif")) == ["settings"]
    del measured["beads_used"]
    assert record.differences(stored, task("field.ome.tif")) == []
    assert record.differences(stored, task("psf.ome.tif")) == ["settings"]


def test_the_psf_is_never_overwritten(raw):
    with pytest.raises(FileExistsError, match="input"):
        mind.denoise_file(
            "in.ome.tif", "psf.ome.tif", psf="psf.ome.tif", overwrite=True
        )
    flags = ["--psf", "psf.ome.tif", "--overwrite"]
    assert main(["denoise", "in.ome.tif", "psf.ome.tif", *flags]) == 1


def test_the_command_deconvolves_checks_and_names_too_wide_a_psf(raw, capsys):
    assert main(["denoise", "in.ome.tif", "out.ome.tif", "--psf", "psf.ome.tif"]) == 0
    assert main(["check", "in.ome.tif", "out.ome.tif", "--psf", "psf.ome.tif"]) == 0
    assert main(["check", "in.ome.tif", "out.ome.tif"]) == 1
    flags = ["--psf", "widefield", "--na", "0.15", "--wavelength", "600"]
    assert main(["denoise", "in.ome.tif", "wide.ome.tif", *flags]) == 3
    assert "too wide" in capsys.readouterr().err


@pytest.mark.parametrize(
    "psf",
    [
        "psf.ome.tif",
        mind.Microscope("confocal", 0.7, 520),
        mind.Microscope(None, 1, 500),
    ],
)
def test_copied_commands_repeat_a_run(psf, raw):
    mind.denoise_file("in.ome.tif", "out.ome.tif", psf=psf)
    line = recipes.as_command(
        settings_from("denoise", {"psf": psf}), "in.ome.tif", "b.ome.tif"
    )
    assert main(shlex.split(line)[1:]) == 0
    assert np.array_equal(pixels_of("b.ome.tif"), pixels_of("out.ome.tif"))


@pytest.mark.slow
def test_an_interrupted_job_continues_only_with_its_own_psf(raw):
    keywords, seen = {"psf": "psf.ome.tif", "tile": 32}, []
    monitor = mind.Monitor(
        lambda stage, done, _: seen.append(done * (stage == "denoising")),
        lambda: max(seen, default=0) >= 3,
    )
    with pytest.raises(mind.CancelledError):
        mind.denoise_file("in.ome.tif", "out.ome.tif", monitor=monitor, **keywords)
    with pytest.raises(FileExistsError):
        mind.denoise_file("in.ome.tif", "out.ome.tif", psf=PSF, tile=32)
    mind.denoise_file("in.ome.tif", "out.ome.tif", **keywords)
    flags = ["--psf", "psf.ome.tif", "--tile", "32", "--scheduler", "local-cluster"]
    assert (
        main(["denoise", "in.ome.tif", "whole.ome.tif", *flags, "--workers", "1"]) == 0
    )
    assert np.array_equal(pixels_of("out.ome.tif"), pixels_of("whole.ome.tif"))


def test_optics_come_from_ome_for_each_channel(raw):
    emission = {
        "EmissionWavelength": [0.46, 0.61],
        "EmissionWavelengthUnit": ["\u00b5m"] * 2,
    }
    modes = {"AcquisitionMode": ["WideField", "LaserScanningConfocalMicroscopy"]}
    write("two.ome.tif", np.stack([raw, raw]), 0.1, "CYX", Channel=emission | modes)
    objective = (
        '<Instrument><Objective ID="O:0" LensNA="0.8" Immersion="Water"/></Instrument>'
    )
    xml = tifffile.tiffcomment("two.ome.tif").replace("<Image ", objective + "<Image ")
    tifffile.tiffcomment("two.ome.tif", xml.encode())
    report = mind.denoise_file("two.ome.tif", "out.ome.tif", psf=mind.Microscope())
    assert report.settings.psfs == (
        mind.Microscope("widefield", 0.8, 460, 1.333),
        mind.Microscope("confocal", 0.8, 610, 1.333),
    )


def test_optics_come_from_nd2(data):
    optics = mind.read(data / "formats/nikon_multichannel.nd2").optics
    assert optics[1]["emission"] < optics[2]["emission"] < optics[3]["emission"]
    assert optics[1]["numerical_aperture"] < optics[1]["refractive_index"]


def test_pixels_without_a_size_are_not_taken_for_micrometres(raw):
    tifffile.imwrite("bare.tif", raw.astype("u2"))
    with pytest.raises(ValueError, match="voxel size"):
        mind.denoise_file("bare.tif", "out.ome.tif", psf=mind.Microscope(None, 1, 500))
