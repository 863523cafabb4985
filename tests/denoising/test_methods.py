from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import gaussian_psf, general_model, noisy, scene, through, vesicles

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.io import record


@pytest.fixture
def run(tmp_path):
    def denoised(image=None, name="out.tif", **settings):
        tifffile.imwrite(
            tmp_path / "in.tif", noisy((40, 48)) if image is None else image
        )
        return mind.denoise_file(tmp_path / "in.tif", tmp_path / name, **settings)

    return denoised


def test_the_command_prints_the_reports_paragraph(run, tmp_path, capsys):
    report = run()
    text = report.methods()
    for part in (
        version("napari-mind"),
        report.noise[0].describe(),
        "alpha = 0.5",
        "2020",
    ):
        assert part in text
    for absent in ("tiles", "U-Net", "point-spread", "Hot pixels"):
        assert absent not in text
    assert main(["methods", str(tmp_path / "out.tif")]) == 0
    assert capsys.readouterr().out == text + "\n"
    assert main(["methods", str(tmp_path / "in.tif")]) == 2
    assert "not a result" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        ({"sigma": 1}, "was given", "estimated from"),
        ({"threshold": 3}, "set by hand, to at most 3", "alpha"),
        ({"refine": False}, "smoothest image (tv)", "networks"),
        ({"tile": 24}, "approximate where tiles", "U-Net"),
        ({"defects": "remove"}, "Hot pixels", "tiles"),
    ],
)
def test_it_describes_the_mode_that_ran(settings, said, unsaid, run):
    text = run(**settings).methods()
    assert said in text
    assert unsaid not in text


def test_a_deconvolution_is_called_one(run, rng):
    psf = gaussian_psf(1, 1)
    text = run(rng.normal(20 + through(psf, scene((40, 48)))[0]), psf=psf).methods()
    assert "Images were deconvolved" in text
    assert "reblurred result" in text
    assert "total intensity" not in text


def test_a_computed_psf_is_described_well_enough_to_compute_it_again(run, rng):
    optics = mind.Microscope("widefield", 1.4, 520, 1.515)
    raw = rng.poisson(50, (64, 12, 64))
    text = run(raw, psf=optics, axes="YZX", spacing=(0.11, 0.3, 0.12)).methods()
    for part in (
        "computed",
        "NA 1.4",
        "520 nm",
        "1.515",
        "0.3 x 0.11 x 0.12 µm (Z, Y, X)",
    ):
        assert part in text
    assert "raises the total intensity" in text


def test_a_run_that_did_not_converge_claims_nothing(run):
    with pytest.warns(mind.ConvergenceWarning):
        text = run(refine=False, max_iterations=1).methods()
    assert "no guarantee holds" in text
    assert "constrained" not in text


def test_a_model_is_named_only_if_it_was_used(run, rng):
    raw = rng.poisson(vesicles((160, 200), rng)).astype("u2")
    assert "U-Net" in run(raw, model=general_model()).methods()
    with pytest.warns(mind.ModelWarning):
        assert "U-Net" not in run(raw, "b.tif", model=general_model("TYX")).methods()


def test_channels_that_were_denoised_apart_share_one_paragraph(run):
    reports = [run(n * noisy((40, 48)), f"{n}.tif") for n in (1, 7)]
    text = record.methods(record.join_records([*map(record.run_record, reports)]))
    assert text.count("The noise model") == 2
    assert text.count("Images were") == text.count("Reference:") == 1
    assert text.rindex("The noise model") < text.index("The axes")


def test_an_image_without_noise_is_said_to_be_unchanged(run):
    assert "left as they were" in run(np.ones((20, 20), "f4")).methods()


def test_an_earlier_releases_result_gives_its_own_version_and_statement():
    first = next((Path(__file__).parents[1] / "stored" / "04d7127").glob("*.ome.tif"))
    stored = mind.read(first).record
    assert "napari-mind 0.1.0" in record.methods(stored)
    assert stored["guarantee"] in record.methods(stored)
