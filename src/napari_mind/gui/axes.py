"""The letters of layers' axes: read from them, or asked for where they are unlabelled."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import napari
from psygnal import Signal

from napari_mind.core.axes import LETTERS
from napari_mind.core.stack import Stack
from napari_mind.gui.memory import memory
from napari_mind.gui.parts import WIDTH, choice, entry, group, paragraph, write
from napari_mind.plugin.layers import stack_of

ROLES = [
    ("depth: planes of one specimen", "Z"),
    ("time: frames of a movie", "T"),
    ("separate images, or channels", "C"),
]


class Axes:
    """A question for each unlabelled axis, and a line with all the letters."""

    changed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        self._answers = memory(viewer, "axes")
        self._layers: Sequence[Any] = ()
        self._asked: list[int] = []
        self.line = entry(
            "Axes",
            "One letter for each axis, in order: T time, C channel, Z depth, Y, X, and S for "
            "RGB colour.",
            "such as TZYX",
        )
        self.question = paragraph(WIDTH - 30)
        self.boxes = [
            choice(
                "",
                "Planes in depth are processed together in 3D. Separate images are "
                "processed one by one.",
                ROLES,
            )
            for _ in ROLES
        ]
        self.panel = group([self.question, *self.boxes])
        self.line.changed.connect(self._typed)
        for number, box in enumerate(self.boxes):
            box.changed.connect(partial(self._chosen, number))
            # Choosing what was guessed is an answer too.
            box.native.activated.connect(partial(self._chosen, number))
        self.show([])

    def of(self, layer: Any) -> str:
        return self._answers.get(str(layer.unique_id)) or _own(layer)[0]

    def stack(self, layer: Any) -> Stack:
        """Return a layer under the axes that were chosen for it."""
        stack, axes = stack_of(layer), self.of(layer)
        return stack.relabelled(axes) if len(axes) == len(stack.axes) else stack

    def unanswered(self, layer: Any) -> bool:
        return str(layer.unique_id) not in self._answers and _own(layer)[1]

    def show(self, layers: Sequence[Any]) -> None:
        """Follow these layers. An answer holds for all with as many axes as the one shown."""
        first = next(
            (layer for layer in layers if _own(layer)[1]), layers[0] if layers else None
        )
        self._layers = (
            []
            if first is None
            else [first, *(x for x in layers if x.ndim == first.ndim)]
        )
        with self.line.changed.blocked():
            self.line.value = "" if first is None else self.of(first)
        self._ask()

    def _ask(self) -> None:
        layer = self._layers[0] if self._layers else None
        guess, guessed = ("", False) if layer is None else _own(layer)
        self._asked = [axis for axis, a in enumerate(guess) if a in "TCZ" and guessed]
        self.panel.visible = bool(self._asked)
        if layer is None or not self._asked:
            return
        sizes = [int(layer.level_shapes[0][axis]) for axis in self._asked]
        text = f"What are its {sizes[0]} planes? The file does not say."
        if len(sizes) > 1:
            both = " and ".join(map(str, sizes))
            text = f"What are its axes of {both}? The file does not say."
        write(self.question, text, "warning" if self.unanswered(layer) else "")
        letters = self.line.value.upper().ljust(len(guess))
        for number, box in enumerate(self.boxes):
            box.visible = number < len(sizes)
            if number < len(sizes) and letters[self._asked[number]] in box.choices:
                with box.changed.blocked():
                    box.value = letters[self._asked[number]]

    def _chosen(self, number: int, *_: Any) -> None:
        guess, axis = _own(self._layers[0])[0], self._asked[number]
        letters = (
            self.line.value.upper() if len(self.line.value) == len(guess) else guess
        )
        # Two axes cannot have the same role, so the two swap their roles.
        swap = {
            ord(self.boxes[number].value): letters[axis],
            ord(letters[axis]): self.boxes[number].value,
        }
        with self.line.changed.blocked():
            self.line.value = letters.translate(swap)
        self._typed()

    def _typed(self) -> None:
        for layer in self._layers:
            self._answers[str(layer.unique_id)] = self.line.value.strip().upper()
        self._ask()
        self.changed.emit()


def _own(layer: Any) -> tuple[str, bool]:
    """Return a layer's own letters, and whether they are a guess."""
    if layer.ndim >= len(LETTERS):
        return "", False
    stack = stack_of(layer)
    return stack.axes, stack.axes_guessed
