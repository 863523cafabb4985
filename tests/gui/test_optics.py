import numpy as np
import pytest
import tifffile
from pressing import asked, found, press
from qtpy.QtWidgets import QApplication
from scenes import gaussian_psf, rms, specimen, through
from scipy import signal

import napari_mind as mind
from napari_mind.core.outputs import Target
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.gui import psf_sources
from napari_mind.gui.check_widget import CheckWidget
from napari_mind.gui.denoise_widget import DenoiseWidget
from napari_mind.jobs.saving import save

PSF = gaussian_psf(2, 2)


@pytest.fixture
def raw(rng, viewer, tmp_path):
    tifffile.imwrite(tmp_path / "psf.tif", PSF)
    pixels = rng.poisson(through(PSF, 2 + 300 * specimen(rng, 108))[0])
    return viewer.add_image(pixels, name="raw")


def test_a_psf_from_a_file_is_shown_previewed_and_used(
    raw, viewer, dock, widget, finish, tmp_path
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

    check = dock(CheckWidget)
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
    optics.wavelengths.fields[0].value = "520"
    assert "voxel size" in widget.status.message.value
    optics.voxel.fields["X"].value = "0.1"
    press(widget, "Deconvolve")
    assert "a confocal PSF for NA 0.6 at 520 nm" in finish(widget)
    optics.kind.native.setCurrentIndex(0)
    assert "settings have changed" in widget.status.message.value
    assert optics.sections.pixmap().isNull()


def test_the_message_names_the_fields_that_are_lacking(rng, viewer, widget):
    viewer.add_image(rng.poisson(50, (6, 16, 16)), axis_labels=tuple("ZYX"))
    optics = widget.form.optics
    optics.kind.value = "confocal"
    fields = [
        optics.numbers["numerical_aperture"],
        optics.wavelengths.fields[0],
        optics.immersion,
        optics.voxel.fields["Z"],
    ]
    lines = widget.status.message.value.splitlines()[1:]
    for field, line in zip(fields, lines, strict=True):
        assert f'"{field.label.removesuffix(" (µm)")}"' in line


def test_each_channel_gets_its_own_wavelength_from_the_file(
    data, viewer, widget, dialogs, finish
):
    dialogs(data / "formats/nikon_multichannel.nd2")
    press(widget, "Open")
    finish(widget)
    widget.form.optics.kind.value = "computed"
    widget.workspace.select(
        viewer.layers[1:]
    )  # The transmitted light has no wavelength.
    wavelengths = [r.settings.psf.wavelength for r in widget.picker.requests()]
    assert wavelengths == sorted(set(wavelengths))


def test_the_immersion_shows_the_images_index_or_that_it_has_none(
    raw, viewer, widget, dialogs, finish, tmp_path
):
    optics = widget.form.optics
    optics.kind.value = "computed"
    assert optics.immersion.current_choice == "unknown"
    oil = {"numerical_aperture": 1.4, "refractive_index": 1.515}
    stack = Stack(raw.data.astype("u2"), "YX", optics=[oil])
    save(stack, Target(tmp_path / "oil.ome.tif", [], False))
    dialogs(tmp_path / "oil.ome.tif")
    press(widget, "Open")
    finish(widget)
    assert optics.immersion.current_choice == "1.515, from the image"
    assert optics.psf().refractive_index is None
    optics.immersion.native.setCurrentText("glycerol (1.47)")
    widget.workspace.select([raw])
    assert optics.immersion.value == 1.47
    assert optics.immersion.native.itemText(0) == "unknown"


def enter_optics(widget, **voxel):
    optics = widget.form.optics
    optics.kind.value = "confocal"
    optics.numbers["numerical_aperture"].value = "0,6"
    optics.wavelengths.fields[0].value = "520"
    optics.immersion.native.setCurrentText("air (1)")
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


@pytest.fixture
def two_channels(rng, widget, dialogs, finish, tmp_path):
    objective = {"kind": "confocal", "numerical_aperture": 0.8}
    stack = Stack(
        rng.poisson(50, (2, 32, 32)).astype("u2"),
        "CYX",
        channel_names=["DAPI", "GFP"],
        optics=[objective | {"emission": 461}, objective],
    ).with_steps(dict.fromkeys("YX", (0.3, "um")))
    save(stack, Target(tmp_path / "two.ome.tif", [], False))
    dialogs(tmp_path / "two.ome.tif")
    press(widget, "Open")
    finish(widget)
    widget.form.optics.kind.value = "computed"
    return widget.form.optics


def wavelengths(widget):
    return [request.settings.psfs[0].wavelength for request in widget.picker.requests()]


def test_each_channel_has_a_wavelength_field_and_is_saved_with_its_optics(
    two_channels, viewer, dock, widget, finish, dialogs, tmp_path
):
    first, second = two_channels.wavelengths.fields.values()
    assert (first.label, second.label) == ("DAPI (nm)", "GFP (nm)")
    assert first.native.placeholderText() == "461, from the image"
    assert "Give the wavelength" in widget.status.message.value
    second.value = "520,5"
    assert wavelengths(widget) == [461, 520.5]
    widget.workspace.select(viewer.layers[1:])
    assert list(two_channels.wavelengths.fields.values()) == [second]
    assert wavelengths(widget) == [520.5]

    widget.workspace.select(viewer.layers[:])
    first.value = "600"
    press(widget, "Deconvolve")
    assert "DAPI (nm) is 600, but the image says 461" in asked(widget)
    press(widget, "Use the image's values")
    finish(widget)
    assert (first.value, second.value) == ("", "520,5")
    dialogs(tmp_path / "out.ome.tif")
    press(widget, "Save")
    finish(widget)
    saved = mind.read(tmp_path / "out.ome.tif").optics
    assert [one["emission"] for one in saved] == [461, 520.5]

    check = dock(CheckWidget)
    check.optics.kind.value = "computed"
    (field,) = check.optics.wavelengths.fields.values()
    field.value = "520"
    press(check, "Check")
    finish(check)
    assert "at 520 nm" in check.optics.caption.value


def test_loaded_optics_fill_the_controls_and_outlive_the_dock(
    two_channels, viewer, dock, widget
):
    psf = tuple(
        mind.Microscope(
            "spinning-disk", 0.8, n, 1.45, sample_index=1.4, depth=0, pinhole=2
        )
        for n in (None, 520)
    )
    widget.form.load(Settings(psf=psf))
    assert two_channels.immersion.current_choice == "other (1.45)"
    again = dock(DenoiseWidget)
    for one in (widget, again):
        assert one.picker.settings(viewer.layers[0]).psfs == psf


def test_fields_are_shown_and_used_only_where_they_apply(raw, widget):
    optics = widget.form.optics

    def shown():
        lines = optics.numbers.items()
        return [name for name, line in lines if not line.native.isHidden()]

    assert shown() == []
    optics.kind.value = "spinning-disk"
    assert shown() == ["numerical_aperture", "pinhole", "sample_index"]
    for name, text in {"pinhole": "1,5", "sample_index": "1,36", "depth": "9"}.items():
        optics.numbers[name].value = text
    assert optics.psf() == mind.Microscope(
        "spinning-disk", sample_index=1.36, depth=9, pinhole=1.5
    )
    optics.kind.value = "widefield"
    assert shown() == ["numerical_aperture", "sample_index", "depth"]
    optics.numbers["sample_index"].value = ""
    assert optics.psf() == mind.Microscope("widefield")


def test_a_layer_is_a_psf_that_is_computed_once(raw, viewer, widget, monkeypatch):
    calls, compute = [], psf_sources.settings_from
    monkeypatch.setattr(
        psf_sources, "settings_from", lambda *given: calls.append(1) or compute(*given)
    )
    bead, optics = viewer.add_image(PSF, name="bead"), widget.form.optics
    viewer.layers.selection.active = raw
    optics.kind.value = "layer"
    assert "Choose the layer" in widget.status.message.value
    optics.layer.native.setCurrentText("bead")
    widget.form.strength.value = 0.9
    assert "the layer 'bead'" in optics.caption.value
    assert "4.8 x 4.8 pixels" in optics.caption.value
    assert len(calls) == 1
    bead.data = gaussian_psf(2, 2) ** 4
    widget.form.strength.value = 1
    assert "2.5 x 2.5 pixels" in optics.caption.value
    viewer.layers.remove(bead)
    assert "Choose the layer" in widget.status.message.value


def test_copied_lines_keep_each_channels_wavelength(two_channels, widget):
    two_channels.wavelengths.fields[1].value = "520"
    press(widget, "Copy as command")
    assert "--wavelength auto 520" in QApplication.clipboard().text()
    press(widget, "Copy as Python")
    first, second = QApplication.clipboard().text().split("layer = ")[1:]
    assert "psf=mind.Microscope()" in first
    assert "psf=mind.Microscope(wavelength=520.0)" in second


def test_the_preview_of_a_wide_field_stack_has_no_haze_either(
    viewer, widget, finish, rng
):
    voxel, optics = (0.3, 0.13, 0.13), widget.form.optics
    z, y, x = np.indices((24, 48, 48))
    ball = 3000.0 * (np.hypot(np.hypot(y - 24, x - 24) / 12, (z - 11) / 3) < 1)
    known = dict(zip("ZYX", voxel, strict=True))
    psf = mind.Microscope(None, 1.3, 520, 1.515).sampled("ZYX", known, (23, 47, 47))
    raw = rng.poisson(5 + signal.fftconvolve(ball, psf / psf.sum(), "same"))
    viewer.add_image(
        raw, name="a", scale=voxel, units=["um"] * 3, axis_labels=tuple("zyx")
    )
    widget.form.load(Settings(psf=mind.Microscope("widefield", 1.3, 520, 1.515)))
    assert optics.kind.value == "widefield"
    viewer.dims.set_current_step(0, 19)
    press(widget, "Preview")
    finish(widget)
    middle = np.s_[18:30, 18:30]
    assert (
        viewer.layers["a preview"].data[0][middle].mean() < 0.3 * raw[19][middle].mean()
    )
