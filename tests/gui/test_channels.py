"""From a file with several channels to one saved result."""

import napari
import numpy as np
import pytest
import tifffile
from napari.layers.utils.stack_utils import stack_to_images
from pressing import found, press, shown
from scenes import CHANNEL_NAMES, CHANNELS, noisy

import napari_mind as mind
from napari_mind.plugin.host import has_auto_contrast


def spread(layer, pixels):
    """The share of the displayed range that these pixels use."""
    low, high = layer.contrast_limits
    return np.ptp(np.clip(np.percentile(pixels, [1, 99.5]), low, high)) / (high - low)


def test_a_real_nd2_takes_three_clicks(viewer, widget, data, dialogs, finish, tmp_path):
    source = data / "formats" / "nikon_multichannel.nd2"
    raw = mind.read(source)
    dialogs(source)
    press(widget, "Open")
    assert shown(viewer) == list(raw.channel_names)
    assert len({tuple(layer.colormap.colors[-1]) for layer in viewer.layers}) == 4
    assert min(spread(layer, layer.data) for layer in viewer.layers) > 0.4
    press(widget, "Denoise")
    assert "in DAPI" in finish(widget)
    dialogs(tmp_path / "out.ome.tif")
    press(widget, "Save")
    assert finish(widget).startswith("Saved")
    saved = mind.read(tmp_path / "out.ome.tif")
    for part in (
        "axes",
        "spacing",
        "units",
        "origin",
        "channel_names",
        "channel_colours",
    ):
        assert getattr(saved, part) == getattr(raw, part)
    again = mind.denoise(
        np.asarray(raw.data), **mind.load_settings(tmp_path / "out.ome.tif")
    )
    np.testing.assert_allclose(saved.data, again, rtol=1e-5)


@pytest.mark.skipif(
    not has_auto_contrast(), reason="This napari cannot be asked for it."
)
@pytest.mark.parametrize("name", ["nikon_multichannel.nd2", "zeiss_2series.czi"])
def test_the_readers_layers_show_everything(viewer, data, name):
    for layer in viewer.open(data / "formats" / name, plugin="napari-mind"):
        layer.visible = True
        assert layer.ndim == 3
        for number, plane in enumerate(np.asarray(layer.data)):
            viewer.dims.set_point(0, layer.data_to_world((number, 0, 0))[0])
            assert spread(layer, plane) > 0.15


@pytest.mark.window
def test_results_look_like_their_sources_and_take_their_place(
    viewer, widget, three, dialogs, finish
):
    dialogs(three)
    press(widget, "Open")
    viewer.layers["GFP"].contrast_limits = (150, 300)
    for again in ("", " [1]"):
        press(widget, "Denoise")
        finish(widget)
        results = [f"{name} denoised{again}" for name in CHANNEL_NAMES]
        assert shown(viewer) == results
    for name, result in zip(CHANNEL_NAMES, results, strict=True):
        for look in ("colormap", "contrast_limits", "blending"):
            assert getattr(viewer.layers[result], look) == getattr(
                viewer.layers[name], look
            )
    press(widget, "Before / after (B)")
    assert shown(viewer) == CHANNEL_NAMES
    (key,) = [action for key, action in viewer.keymap.items() if str(key) == "B"]
    key(viewer)
    assert shown(viewer) == results


def test_saving_can_keep_the_type_and_never_replaces_the_input(
    viewer, widget, three, dialogs, finish, tmp_path
):
    dialogs(three)
    press(widget, "Open")
    press(widget, "Denoise")
    finish(widget)
    press(widget, "Save")
    assert "change the input" in finish(widget)
    dialogs(tmp_path / "out")
    press(widget, "Save in the input's type, such as 16-bit")
    press(widget, "Save")
    finish(widget)
    wanted = np.rint(mind.denoise(CHANNELS, axes="CYX")).astype("u2")
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "out.ome.tif"), wanted, strict=True
    )
    assert len(mind.read(tmp_path / "out.ome.tif").record["noise"]) == 3


def test_different_images_are_not_saved_as_channels(viewer, widget, finish):
    viewer.add_image(noisy((40, 40)))
    viewer.add_image(noisy((40, 44)))
    viewer.layers.select_all()
    press(widget, "Denoise")
    finish(widget)
    press(widget, "Save")
    assert "not channels of one image" in finish(widget)


@pytest.mark.parametrize("denoised_first", [False, True])
def test_a_c_axis_is_shown_as_channels_in_one_click(
    viewer, widget, three, dialogs, finish, tmp_path, denoised_first
):
    viewer.open(three, plugin="napari-mind")
    for text in ["Denoise", "Show channels"][:: 1 if denoised_first else -1]:
        press(widget, text)
        finish(widget)
    assert shown(viewer) == [f"{name} denoised" for name in CHANNEL_NAMES]
    assert found(widget, "Show channels").isHidden()
    dialogs(tmp_path / "out.zarr")
    press(widget, "Save")
    finish(widget)
    saved = mind.read(tmp_path / "out.zarr")
    assert (saved.channel_names, len(saved.record["noise"])) == (CHANNEL_NAMES, 3)
    np.testing.assert_allclose(
        saved.data, mind.denoise(CHANNELS, axes="CYX"), rtol=1e-5
    )


@pytest.mark.parametrize("through", ["the widget", "napari"])
def test_a_channel_from_split_stack_keeps_its_name_and_units(
    viewer, widget, three, dialogs, finish, tmp_path, through
):
    (whole,) = viewer.open(three, plugin="napari-mind")
    viewer.layers.remove(whole)
    viewer.layers.extend(stack_to_images(whole, 0))
    viewer.layers.selection.active = viewer.layers[2]
    press(widget, "Denoise")
    finish(widget)
    dialogs(path := tmp_path / "out.ome.tif")
    if through == "napari":
        viewer.layers[-1].save(str(path), plugin="napari-mind")
    else:
        press(widget, "Save")
        finish(widget)
    saved = mind.read(path)
    assert (saved.axes, saved.channel_names) == ("YX", ["mCherry"])
    assert (saved.spacing["X"], saved.units["X"]) == (0.2, "micrometer")


def test_a_preview_covers_additive_channels_and_follows_their_contrast(
    viewer, widget, three, dialogs, finish
):
    dialogs(three)
    press(widget, "Open")
    press(widget, "Preview")
    finish(widget)
    assert [layer.blending for layer in viewer.layers[3:]] == [
        "opaque",
        "additive",
        "additive",
    ]
    viewer.layers["GFP"].contrast_limits = (150, 300)
    assert viewer.layers["GFP preview"].contrast_limits == [150, 300]
    press(widget, "Before / after (B)")
    assert shown(viewer) == CHANNEL_NAMES


def test_an_xz_image_is_saved_and_reopened_as_one(viewer, data, tmp_path):
    layer, *_ = viewer.open(data / "formats" / "leica_xz.lif", plugin="napari-mind")
    layer.save(str(tmp_path / "xz.ome.tif"), plugin="napari-mind")
    (again,) = napari.components.ViewerModel().open(
        tmp_path / "xz.ome.tif", plugin="napari-mind"
    )
    assert (again.data.shape, again.axis_labels) == (layer.data.shape, tuple("tczx"))
