"""Layers in scripts, and napari's reading and saving through the plugin."""

import napari
import npe2
import numpy as np
import ome_types
import pytest
import tifffile
from napari.components import ViewerModel
from scenes import noisy

import napari_mind as mind


@pytest.fixture(autouse=True)
def _plugins():
    """Only a viewer with a window looks for plugins by itself."""
    npe2.PluginManager.instance().discover()


@pytest.fixture
def calibrated(tmp_path):
    about = {"axes": "TZCYX", "TimeIncrement": 3, "Channel": {"Name": ["DAPI", "GFP"]}}
    about |= {"PhysicalSizeZ": 0.5, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    image = (500 + 20 * noisy((2, 5, 2, 20, 24))).astype(np.uint16)
    tifffile.imwrite(tmp_path / "in.ome.tif", image, metadata=about)
    return tmp_path / "in.ome.tif"


@pytest.mark.parametrize("reader", ["napari-mind", "napari"])
def test_a_calibrated_file_survives_denoising_and_saving(calibrated, tmp_path, reader):
    viewer = ViewerModel()
    (source,) = viewer.open(calibrated, plugin=reader)
    ((data, keywords, kind),) = mind.denoise_layer(source, threshold=4.5)
    result = viewer.add_layer(napari.layers.Layer.create(data, keywords, kind))
    assert result.save(str(tmp_path / "out.ome.tif"), plugin="napari-mind")
    stored = ome_types.from_tiff(tmp_path / "out.ome.tif").images[0].pixels
    assert (stored.physical_size_z, stored.physical_size_x, stored.time_increment) == (
        0.5,
        0.2,
        3,
    )
    assert [channel.name for channel in stored.channels] == ["DAPI", "GFP"]
    saved = mind.read(tmp_path / "out.ome.tif")
    assert (saved.axes, saved.record["thresholds"]) == ("TZCYX", [4.5, 4.5])
    np.testing.assert_array_equal(saved.data, data)
    with pytest.raises(FileExistsError, match="change the input"):
        result.save(str(calibrated), plugin="napari-mind")


def test_the_reader_gives_a_lazy_calibrated_layer(calibrated):
    (layer,) = ViewerModel().open(calibrated, plugin="napari-mind")
    assert layer.axis_labels == tuple("tzcyx")
    assert layer.scale.tolist() == [3, 0.5, 1, 0.2, 0.2]
    assert [str(unit) for unit in layer.units[:2]] == ["second", "micrometer"]
    assert hasattr(layer.data, "dask")


def test_a_layers_scale_is_its_spacing():
    image = noisy((6, 20, 20))
    layer = napari.layers.Image(image, scale=(3, 1, 1))
    wanted = mind.denoise(image, spacing=(3, 1, 1), refine=False)
    np.testing.assert_array_equal(mind.denoise_layer(layer, refine=False)[0][0], wanted)


def test_a_labels_layer_is_refused():
    with pytest.raises(TypeError, match="Image layer, not Labels"):
        mind.denoise_layer(napari.layers.Labels(np.zeros((8, 8), int)))


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_a_layers_translation_is_saved_and_restored(tmp_path, name):
    layer = napari.layers.Image(
        noisy((20, 24)), scale=(0.1, 0.1), translate=(250, -70), units=("um", "um")
    )
    layer.save(str(tmp_path / name), plugin="napari-mind")
    (opened,) = ViewerModel().open(tmp_path / name, plugin="napari-mind")
    assert opened.translate.tolist() == [250, -70]
