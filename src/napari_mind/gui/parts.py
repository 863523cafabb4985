"""Small pieces that both widgets are built from."""

from collections.abc import Mapping, Sequence
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QComboBox, QWidget
from superqt import QCollapsible

#: The least width of a dock widget.
WIDTH = 330
_ARROWS = (
    "\N{BLACK RIGHT-POINTING SMALL TRIANGLE}\N{BLACK DOWN-POINTING SMALL TRIANGLE}"
)


def paragraph(width: int) -> widgets.Label:
    """Return a wrapping label. It shows names from files as text, never as markup."""
    label = widgets.Label()
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    # Qt reserves the height that the text would need at the label's least width.
    label.native.setMinimumWidth(width)
    return label


def group(
    parts: Sequence[Any], labels: bool = False, layout: str = "vertical"
) -> widgets.Container[Any]:
    container: widgets.Container[Any] = widgets.Container(labels=labels, layout=layout)
    container.extend(parts)  # Unlike the constructor, this lines the labels up.
    container.margins = (0, 0, 0, 0)
    return container


def choice(label: str, tooltip: str, choices: Any) -> widgets.ComboBox:
    """Return a combo box that a long entry does not widen."""
    box = widgets.ComboBox(label=label, tooltip=tooltip, choices=choices)
    box.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    box.native.setMinimumContentsLength(12)
    return box


def entry(label: str, tooltip: str, placeholder: str) -> widgets.LineEdit:
    line = widgets.LineEdit(label=label, tooltip=tooltip)
    line.native.setPlaceholderText(placeholder)
    return line


def folded(title: str, parts: Sequence[QWidget]) -> QCollapsible:
    """Return a closed section. Its arrow is text, since an icon ignores the theme."""
    section = QCollapsible(collapsedIcon=QIcon(), expandedIcon=QIcon())
    for layout in (section.layout(), section.content().layout()):
        assert layout is not None
        layout.setContentsMargins(0, 2, 0, 0)
    for part in parts:
        section.addWidget(part)
    button = section.toggleButton()
    button.setToolTip("Show or hide this section.")

    def entitle(open_: bool) -> None:
        button.setText(f"{_ARROWS[open_]} {title}")

    section.toggled.connect(entitle)
    entitle(False)
    return section


def forbid(control: Any, reason: str) -> None:
    """Disable a control, with the reason in its tooltip. No reason enables it."""
    usual = (control.tooltip or "").split("\n\nUnavailable: ")[0]
    control.enabled = not reason
    control.tooltip = f"{usual}\n\nUnavailable: {reason}" if reason else usual


def forbid_choices(box: widgets.ComboBox, reasons: Mapping[Any, str]) -> None:
    """Disable the entries that have a reason, and show it as their tooltip."""
    for row, value in enumerate(box.choices):
        item = box.native.model().item(row)
        item.setEnabled(not reasons.get(value))
        item.setToolTip(reasons.get(value, ""))
