import numpy as np
import pytest
import tifffile
from pressing import asked, found, press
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
    press(widget, "Deconvolve")
    assert "Deconvolved with the PSF in psf.tif" in finish(widget)
    result = viewer.layers["raw deconvolved"]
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
    assert not found(widget, "Deconvolve").isEnabled()
    optics.numbers["numerical_aperture"].value = "0.6"
    optics.numbers["wavelength"].value = "520"
    assert "voxel size" in widget.status.message.value
    optics.voxel.fields["X"].value = "0.1"
    press(widget, "Deconvolve")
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
    widget.workspace.sources.pop(0)  # The transmitted light has no wavelength.
    light = [r.settings.psf.wavelength for r in widget.picker.requests()]
    assert light == sorted(set(light))


def enter_optics(widget, **voxel):
    optics = widget.form.optics
    optics.kind.value = "confocal"
    entered = {
        "numerical_aperture": "0,6",
        "wavelength": "520",
        "refractive_index": "1",
    }
    for name, text in entered.items():
        optics.numbers[name].value = text
    for letter, text in voxel.items():
        optics.voxel.fields[letter].value = text


def test_a_typed_voxel_size_reaches_the_layer_and_the_file(
    raw, viewer, widget, finish, dialogs, tmp_path, monkeypatch
):
    drawn = viewer.add_points([(30, 40)])
    other = viewer.add_image(raw.data, name="other")
    viewer.layers.selection.active = raw
    enter_optics(widget, Y="0,13", X="0.12")
    assert "on voxels of Y 0.13, X 0.12" in widget.status.message.value
    press(widget, "Deconvolve")
    assert "raw image now has the same voxel size" in finish(widget)
    result = viewer.layers["raw deconvolved"]
    for layer in (result, raw, drawn):
        np.testing.assert_allclose(layer.data_to_world((10, 10)), (1.3, 1.2))
        assert str(layer.units[0]) == "micrometer"
    assert other.scale.tolist() == [1, 1]
    assert "changed" not in widget.status.message.value
    offered = dialogs(tmp_path / "out.ome.tif")
    press(widget, "Save")
    assert finish(widget).startswith("Saved raw deconvolved")
    assert offered[-1].endswith("raw_deconvolved.ome.tif")
    saved = mind.read(tmp_path / "out.ome.tif")
    assert (saved.name, saved.sizes) == ("raw deconvolved", {"Y": 0.13, "X": 0.12})


def test_each_axis_has_its_own_field(viewer, widget, rng):
    viewer.add_image(rng.poisson(9, (8, 32, 32)), axis_labels=tuple("zyx"))
    enter_optics(widget, X="0,13")
    assert "fill in Z step" in widget.status.message.value
    fields = widget.form.optics.voxel.fields
    fields["Z"].value = "0,3"
    assert widget.picker.requests()[0].settings.spacing == (0.3, 0.13, 0.13)
    fields["Z"].value = "0.13 0.13 0.3"
    assert "takes one number" in widget.status.message.value
    fields["Z"].value = "0"
    assert "Z step must be above zero" in widget.status.message.value


@pytest.mark.parametrize(
    ("answer", "aperture", "size"),
    [("Use the image's values", 0.8, 0.2), ("Use my values", 0.6, 0.1)],
)
def test_optics_left_from_another_image_are_shown_before_they_are_used(
    raw, viewer, widget, finish, dialogs, tmp_path, answer, aperture, size
):
    enter_optics(widget, X="0.1", Y="0.1")
    tifffile.imwrite(
        tmp_path / "next.ome.tif",
        raw.data.astype("u2"),
        metadata={"axes": "YX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2},
    )
    dialogs(tmp_path / "next.ome.tif")
    press(widget, "Open")
    layer = viewer.layers[-1]
    layer.metadata["napari_mind_source"]["optics"] = [{"numerical_aperture": 0.8}]
    assert "is 0.1, but the image says 0.2" in widget.status.message.value
    press(widget, "Deconvolve")
    assert "NA is 0.6, but the image says 0.8" in asked(widget)
    assert (widget.status.busy, len(viewer.layers)) == (False, 2)
    press(widget, answer)
    assert f"NA {aperture}" in finish(widget)
    np.testing.assert_allclose(viewer.layers[-1].scale, size)
