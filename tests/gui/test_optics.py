import numpy as np
import pytest
import tifffile
from pressing import found, press
from scenes import gaussian_psf, rms, specimen, through

import napari_mind as mind
from napari_mind.gui.check_widget import CheckWidget

PSF = gaussian_psf(2, 2)


@pytest.fixture
def raw(rng, viewer, tmp_path):
    tifffile.imwrite(tmp_path / "psf.tif", PSF)
    pixels = rng.poisson(through(PSF, 2 + 300 * specimen(rng, 108))[0])
    return viewer.add_image(pixels, name="raw")


def test_a_psf_from_a_file_is_shown_previewed_and_used(
    raw, viewer, widget, finish, tmp_path
):
    optics = widget.form.optics
    optics.kind.value = "file"
    assert "Choose the file" in widget.status.message.value
    optics.file.value = tmp_path / "psf.tif"
    assert "4.8 x 4.8 pixels" in optics.caption.value
    assert not optics.sections.pixmap().isNull()
    expected = mind.denoise(raw.data, psf=PSF)
    press(widget, "Preview")
    finish(widget)
    assert rms(viewer.layers["raw preview"].data - expected) < 1e-3
    press(widget, "Denoise")
    assert "Deconvolved with the PSF in psf.tif" in finish(widget)
    result = viewer.layers["raw denoised"]
    assert np.array_equal(result.data, expected)

    check = CheckWidget(viewer)
    viewer.window.add_dock_widget(check)
    check.raw.value, check.denoised.value = raw, result
    press(check, "Check")
    assert finish(check).startswith("Failed")
    check.optics.kind.value, check.optics.file.value = "file", tmp_path / "psf.tif"
    press(check, "Check")
    assert finish(check).startswith("Passed")


def test_a_computed_psf_asks_for_what_is_lacking(raw, viewer, widget, finish):
    optics = widget.form.optics
    optics.kind.value = "confocal"
    assert "numerical aperture" in widget.status.message.value
    assert not found(widget, "Denoise").isEnabled()
    optics.numbers["numerical_aperture"].value = "0.6"
    optics.numbers["wavelength"].value = "520"
    assert "voxel size" in widget.status.message.value
    widget.form.typed["spacing"].value = "0.1 0.1"
    press(widget, "Denoise")
    assert "a confocal PSF for NA 0.6 at 520 nm" in finish(widget)
    optics.kind.native.setCurrentIndex(0)
    assert "settings have changed" in widget.status.message.value
    assert optics.sections.pixmap().isNull()


def test_each_channel_gets_its_own_wavelength_from_the_file(
    data, widget, dialogs, finish
):
    dialogs(data / "formats/nikon_multichannel.nd2")
    press(widget, "Open")
    finish(widget)
    widget.form.optics.kind.value = "computed"
    widget.picker.layers.pop(0)  # The transmitted light has no wavelength.
    light = [r.settings.psf.wavelength for r in widget.picker.requests(widget.form)]
    assert light == sorted(set(light))
