"""What can be done with results: save them, and see what was removed."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from napari_mind.core.outputs import would_change
from napari_mind.core.stack import Stack
from napari_mind.gui.overlays import residual_keywords, translate_of
from napari_mind.gui.parts import button, forbid
from napari_mind.gui.picker import Picker
from napari_mind.gui.region import in_words
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import PREVIEW, RESIDUAL, Workspace
from napari_mind.io import record
from napari_mind.io.reading import stem
from napari_mind.jobs.images import image_target
from napari_mind.jobs.saving import save
from napari_mind.plugin.layers import (
    about,
    covered_by,
    kind_of,
    placement,
    placement_note,
    ranges_of,
    stack_of,
)
from napari_mind.plugin.merging import in_order, input_type, lazily, merge_layers


def result_names(results: Sequence[Any]) -> str:
    """Return the names of results, with the strength that they were made at."""
    settings = [x.metadata[record.KEY]["settings"] for x in results if _has_record(x)]
    strengths = sorted({f"{s.get('strength', 1):g}" for s in settings if s["refine"]})
    names = ", ".join(layer.name for layer in results)
    parts = dict.fromkeys(filter(None, (in_words(ranges_of(x)) for x in results)))
    names += "".join(f", {part}" for part in parts)
    return names + (f", at strength {' and '.join(strengths)}" if strengths else "")


def file_name(words: Sequence[str]) -> str:
    """Join words, without the characters that a file's name may not have."""
    return re.sub(r'[<>:"/\\|?*\s]+', " ", "_".join(words))


def require_asked(path: Path, chosen: str) -> None:
    """Refuse to replace a file that the dialog did not ask about.

    The dialog asks only about the name that it returns, not about one with a suffix added.
    """
    if path != Path(chosen) and path.exists():
        raise FileExistsError(f"{path} exists. Choose it in the dialog to replace it.")


class Results:
    def __init__(
        self,
        workspace: Workspace,
        picker: Picker,
        status: Status,
        run_again: Callable[[], None],
    ) -> None:
        self._workspace, self._picker, self._status = workspace, picker, status
        self._run_again = run_again
        self.save_button = button(
            "Save\N{HORIZONTAL ELLIPSIS}",
            "Save the result as one file, with all its channels, its pixel size, names and "
            "colours.",
            status.guarded(self._confirm),
        )
        self.keep_type = widgets.CheckBox(
            text="Save in the input's type, such as 16-bit",
            tooltip="The file is smaller, and the values are rounded. Otherwise they are "
            "saved as 32-bit floats.",
        )
        self.only_selected = widgets.CheckBox(
            text="Save only the selected channels",
            tooltip="Otherwise all channels of the result are saved, even those that are "
            "not selected.",
        )
        self.residual = widgets.CheckBox(
            text="Show what was removed (the residual)",
            tooltip="Add the raw image minus the result as a layer. It should look like "
            "pure noise.",
        )
        self.residual.changed.connect(self.show_residuals)

    def refresh(self) -> None:
        """Offer the choices that apply to the selected result."""
        whole = self._workspace.whole_result()
        self.only_selected.visible = len(self._workspace.chosen_results()) < len(whole)
        deconvolved = any(kind_of(layer) == "deconvolved" for layer in whole)
        forbid(
            self.residual,
            "deconvolution moves intensity between pixels, so the difference from the raw "
            "image is not only noise."
            if deconvolved and not self.residual.value
            else "",
        )

    def show_residuals(self) -> None:
        helper_layers = self._workspace.helper_layers
        helper_layers.discard(helper_layers.of(RESIDUAL))
        for result, source in self._workspace.pairs() * self.residual.value:
            raw, picture = (lazily(stack_of(x).data) for x in (source, result))
            if region := covered_by(result, source, self._picker.axes.of(source)):
                raw = raw[region]
            if kind_of(result) == "deconvolved" or raw.shape != picture.shape:
                continue
            models = result.metadata.get(record.KEY, {}).get("noise", ())
            levels = [model.get("sigma") for model in models]
            sigma = max((s for s in levels if isinstance(s, float)), default=0)
            difference = raw.astype(np.float32) - picture
            keywords = residual_keywords(source, sigma)
            if region:
                keywords["translate"] = translate_of(source, region)
            helper_layers.add(RESIDUAL, source, difference, keywords)

    def _confirm(self) -> None:
        """Save, but say so first if the screen shows something else."""
        workspace, status = self._workspace, self._status
        only = self.only_selected.value
        layers = in_order(
            workspace.chosen_results() if only else workspace.whole_result()
        )
        stack = merge_layers(layers)
        anyway = {
            "Save that result": status.guarded(partial(self._save, layers, stack))
        }
        would = f"Save would write {result_names(layers)}."
        sources = filter(None, map(workspace.source_of, layers))
        others = [
            shown
            for source in sources
            if (shown := workspace.on_screen(source)) not in (None, source, *layers)
        ]
        if workspace.helper_layers.of(PREVIEW) and any(
            map(self._picker.outdated, layers)
        ):
            status.question.ask(
                f"The preview shows other settings than the result has. {would}",
                {"Use the new settings first": partial(self._renew, layers)} | anyway,
            )
        elif others:
            status.question.ask(
                f"The screen shows {result_names(others)}. {would}", anyway
            )
        else:
            self._save(layers, stack)

    def _renew(self, layers: list[Any]) -> None:
        self._workspace.select(layers)
        self._run_again()

    def _save(self, layers: list[Any], stack: Stack) -> None:
        name, kind = QFileDialog.getSaveFileName(
            self.save_button.native,
            "Save the result",
            str(self._suggested(layers, stack)),
            "OME-TIFF (*.tif *.tiff);;OME-Zarr (*.zarr)",
        )
        if not name:
            return
        named = name.lower().endswith((".tif", ".tiff", ".zarr"))
        path = Path(
            name if named else name + (".ome.zarr" if "Zarr" in kind else ".ome.tif")
        )
        require_asked(path, name)
        target = image_target(path, stack.paths, overwrite=named)
        if would_change(path, self._workspace.open_files()):
            raise FileExistsError(
                f"{path.name} is open as a layer, which would lose its pixels. Choose "
                "another name."
            )
        dtype = input_type(layers) if self.keep_type.value else None
        count = self._channel_count(layers)
        if len(layers) < count:
            what = f" ({len(layers)} of the image's {count} channels)"
        else:
            what = f" ({count} channels)" if count > 1 else ""
        dropped = list(
            dict.fromkeys(filter(None, (placement_note(placement(x)) for x in layers)))
        )
        text = "\n\n".join(
            [f"Saved {result_names(layers)}{what}, to {path}.", *dropped]
        )
        self._status.start(
            partial(save, stack, target, dtype),
            layers,
            lambda _: self._status.say(text, "warning" if dropped else ""),
        )

    def _channel_count(self, layers: Sequence[Any]) -> int:
        """Return how many channels the image has that these layers are part of."""
        whole = len(self._workspace.whole_result())
        return max(about(layers[0]).get("channels", whole), len(layers))

    def _suggested(self, layers: Sequence[Any], stack: Stack) -> Path:
        """Return a name that tells the image, a choice of its channels, and what was done."""
        kind = kind_of(layers[0])
        image = stack.name.partition(f" {kind}")[0]
        folder, words = Path(), [image]
        if stack.paths:
            folder, words = stack.paths[0].parent, [stem(stack.paths[0])]
            words += [f"series{s}" for s in [about(layers[0]).get("series")] if s]
        if len(layers) < self._channel_count(layers):
            words += [name for name in stack.channel_names if name != words[0]]
        if ranges_of(layers[0]):
            words.append("part")
        return folder / f"{file_name([*words, kind])}.ome.tif"


def _has_record(layer: Any) -> bool:
    return record.KEY in layer.metadata
