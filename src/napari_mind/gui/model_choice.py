"""The learned model that the dock holds, and whether runs use it."""

from pathlib import Path

import napari
from magicgui import widgets

from napari_mind.denoising.learning.model import LearnedModel
from napari_mind.gui.memory import memory
from napari_mind.gui.parts import WIDTH, paragraph, write

_NONE = (
    "Use this for a stack or a folder of one kind of specimen. A small neural network "
    "learns from the noisy image alone, in a minute or two."
)


class ModelChoice:
    """The model is kept when its dock is closed, since it took minutes to learn."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._memory = memory(viewer, "model")
        self.about = paragraph(WIDTH - 45)
        self.used = widgets.CheckBox(
            text="Use the learned model",
            tooltip="Switch it off and on during a preview, to see what it changes.",
        )
        self._describe()

    @property
    def held(self) -> LearnedModel | None:
        return self._memory.get("model")

    @property
    def chosen(self) -> LearnedModel | None:
        return self.held if self.used.value and self.used.enabled else None

    def hold(self, model: LearnedModel, origin: str = "") -> None:
        """Keep a model, and use it if it helps. `origin` names what it was learned from."""
        where = f"Learned from {origin}" if origin else Path(model.path).name
        self._memory |= {"model": model, "origin": where or "From the loaded settings"}
        self._describe()
        with self.used.changed.blocked():
            self.used.value = model.helps
        # Another model is a change, also if the box was ticked already.
        self.used.changed.emit(self.used.value)

    def _describe(self) -> None:
        model = self.held
        write(
            self.about,
            f"{self._memory['origin']}. {model.summary()}" if model else _NONE,
        )
