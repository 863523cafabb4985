import pytest
from pressing import press


@pytest.mark.parametrize("shape", [(48, 48), (48, 48, 3)])
def test_what_is_dark_is_marked_only_on_request(shape, viewer, measuring, finish, rng):
    pixels = rng.normal(100, 2, shape)
    pixels[9:12, 29:32] += 20
    pixels[35:38, 9:12] -= 20
    viewer.add_image(pixels, name="raw", scale=(0.2, 0.2), rgb=len(shape) == 3)
    press(measuring, "Show what is certain")
    assert "at most about 1 in 20" in finish(measuring)
    significance = viewer.layers["raw certain"]
    assert (
        significance.data[10, 30],
        significance.data.max(),
        *significance.scale,
    ) == (1, 1, 0.2, 0.2)
    assert [layer.name for layer in viewer.layers.selection] == ["raw"]
    press(measuring, "dark too")
    assert "blue" in finish(measuring)
    assert viewer.layers["raw certain"].data[36, 10] == 2
    press(measuring, "Hide what is certain")
    assert [layer.name for layer in viewer.layers] == ["raw"]


def test_each_image_has_its_own_map_and_changed_ones_are_kept(
    viewer, measuring, finish, rng
):
    for name in "ab":
        viewer.add_image(rng.normal(size=(32, 32)), name=name)
        press(measuring, "Show what is certain")
        assert "Nothing is certainly" in finish(measuring)
    viewer.layers["b certain"].paint((20, 20), 1)
    press(measuring, "Hide what is certain")
    assert "only hidden" in finish(measuring)
    assert {layer.name: layer.visible for layer in viewer.layers} == {
        "a": True,
        "a certain": True,
        "b": True,
        "b certain": False,
    }
