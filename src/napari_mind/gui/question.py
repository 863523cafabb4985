"""A question inside the dock. Unlike a dialog, it leaves napari free to be used."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from napari_mind.gui.parts import WIDTH, button, group, paragraph, write

_MOST_ANSWERS = 2


class Question:
    """Shows one question at a time, until it is answered or no longer applies."""

    def __init__(self) -> None:
        self.text = paragraph(WIDTH - 30)
        self._actions: list[Callable[[], Any]] = []
        self._buttons = [
            button("", "Answer the question above.", partial(self._answer, number))
            for number in range(_MOST_ANSWERS)
        ]
        self.panel = group([self.text, group(self._buttons, layout="horizontal")])
        self.dismiss()

    def ask(self, text: str, answers: Mapping[str, Callable[[], Any]]) -> None:
        """Show a button for each answer. Beside a single answer, a second button declines."""
        offered = {**answers, "Not now": self.dismiss}
        self._actions = list(offered.values())
        for choice, label in zip(self._buttons, offered, strict=False):
            choice.text = label
        write(self.text, text, "warning")
        self.panel.show()

    def dismiss(self) -> None:
        self._actions = []
        for choice in self._buttons:
            choice.text = ""
        write(self.text, "")
        self.panel.hide()

    def _answer(self, number: int) -> None:
        action = self._actions[number]
        self.dismiss()
        action()
