"""The image that is measured: one raw layer, or all the channels of an image."""

import re
from dataclasses import dataclass
from typing import Any

from psygnal import Signal

from napari_mind.core.axes import Layout, parse_letters
from napari_mind.core.stack import Stack
from napari_mind.gui.axes import Axes
from napari_mind.gui.parts import WIDTH, choice, paragraph, write
from napari_mind.gui.picker import NO_IMAGE
from napari_mind.gui.workspace import Workspace, is_result
from napari_mind.plugin.layers import about, kind_of
from napari_mind.plugin.merging import in_order, merge_layers

# The endings that segmentation programs give their files, and napari's count of copies.
_LABELS_NAME = re.compile(
    r"(^|[\W_])(labels?|masks?|seg\w*)( \[\d+\])?$", re.IGNORECASE
)


def looks_like_labels(layer: Any) -> bool:
    """Tell whether an image layer's name says that it holds regions."""
    return bool(_LABELS_NAME.search(layer.name)) and "image id" not in about(layer)


@dataclass(frozen=True)
class Subject:
    """Raw layers on one grid, and the stack that they make together."""

    layers: list[Any]
    stack: Stack
    #: The letters of each layer's own axes, which lack the stack's C if there are several.
    letters: str

    @property
    def layer(self) -> Any:
        """The layer that others are laid on."""
        return self.layers[0]

    @property
    def lengths(self) -> dict[str, int]:
        return dict(zip(self.stack.axes, self.stack.data.shape, strict=True))


class ImageChoice:
    """A menu of the raw images, which follows napari's selection."""

    changed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self.axes = workspace, Axes(workspace.viewer)
        self.box = choice(
            "Image",
            "The raw image to measure. Its pixels are never changed.",
            lambda _: self._entries(),
        )
        self.note = paragraph(WIDTH - 30)
        self.box.changed.connect(self._chosen)
        self.axes.changed.connect(self.changed.emit)
        workspace.changed.connect(self._follow)
        images = [x for x in self._raw() if not looks_like_labels(x)]
        if images:
            self.box.value = str(images[-1].unique_id)
        self._follow()

    @property
    def layers(self) -> list[Any]:
        """The chosen layers. The menu holds the id of a layer, or that of a whole image."""
        return in_order([x for x in self._raw() if self.box.value in _ids(x)])

    def subject(self) -> Subject:
        """Return the chosen image, or raise what stands in the way of measuring it."""
        if not (layers := self.layers):
            raise ValueError(NO_IMAGE)
        stack = self.axes.stack(layers[0])
        axes = parse_letters("Axes", self.axes.of(layers[0]))
        Layout.of(stack.data.shape, axes, None)
        if len(layers) > 1:
            stack = merge_layers(layers)
            at = stack.axes.index("C")
            stack = stack.relabelled(f"{axes[:at]}C{axes[at:]}")
        return Subject(layers, stack, axes[: layers[0].ndim])

    def _raw(self) -> list[Any]:
        workspace = self._workspace
        return [x for x in workspace.images() if workspace.source_of(x) is None]

    def _entries(self) -> list[tuple[str, str]]:
        layers = self._raw()
        images = [about(x).get("image id") for x in layers if not is_result(x)]
        wholes = {
            known["image id"]: f"{known['image']}, all channels"
            for known in map(about, layers)
            if "image id" in known and images.count(known["image id"]) > 1
        }
        # The menu would merge entries that have the same name, so repeated names get a number.
        names = list(wholes.values())
        return [(layer.name, str(layer.unique_id)) for layer in layers] + [
            (name + (f" [{n}]" if name in names[:n] else ""), image)
            for n, (image, name) in enumerate(wholes.items())
        ]

    def _follow(self) -> None:
        sources = [x for x in self._workspace.sources if not looks_like_labels(x)]
        with self.box.changed.blocked():
            self.box.reset_choices()
            shared = [
                value
                for value in self.box.choices
                if all(value in _ids(layer) for layer in sources)
            ]
            if sources and shared:
                self.box.value = shared[0]
        self._chosen()

    def _chosen(self) -> None:
        layers, workspace = self.layers, self._workspace
        self.axes.show(layers)
        made = [x for x in workspace.selected if workspace.source_of(x) in layers]
        text, kind = "", ""
        if layers and is_result(layers[0]):
            kind = "warning"
            text = (
                f"{layers[0].name} is {kind_of(layers[0])}, so its numbers and their "
                "intervals are wrong. Open the raw image."
            )
        elif made:
            text = f"The raw image is measured, not the {kind_of(made[0])} one."
        write(self.note, text, kind)
        self.note.visible = bool(text)
        self.changed.emit()


def _ids(layer: Any) -> list[str]:
    """Return the values in the menu that include a layer."""
    image = None if is_result(layer) else about(layer).get("image id")
    return [str(layer.unique_id), *filter(None, [image])]
