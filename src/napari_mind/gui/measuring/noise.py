"""The fields for a camera's known values, and the settings that they make."""

from magicgui import widgets

from napari_mind.core.settings import CAMERA, Settings, defaults_for
from napari_mind.gui.form import typed_fields, typed_keywords
from napari_mind.gui.wording import HOT_PIXELS


class NoiseFields:
    def __init__(self) -> None:
        self._typed = typed_fields(("sigma", *CAMERA))
        self.hot_pixels = widgets.CheckBox(
            text=HOT_PIXELS,
            tooltip="Remove the camera's fixed pattern before showing what is certain. "
            "Measurements always use the pixels as they are.",
        )
        self.parts = [*self._typed.values(), self.hot_pixels]

    def settings(self, task: str) -> Settings:
        """Return the settings of a task, or raise what is wrong with the fields."""
        defaults = defaults_for(task)
        removes = self.hot_pixels.value and "defects" in defaults
        return Settings(
            alpha=defaults["alpha"],
            defects="remove" if removes else "keep",
            **typed_keywords(self._typed),
        )
