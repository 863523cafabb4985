"""Small pieces that the widgets are built from, and numbers as people type them there."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon, QPixmap
from qtpy.QtWidgets import QComboBox, QFrame, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

#: The least width of a dock widget.
WIDTH = 330
_STRIPES = {"warning": "#e3b617", "error": "#e0434f"}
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


def button(text: str, tooltip: str, action: Callable[[], Any]) -> widgets.PushButton:
    made = widgets.PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(lambda: action())
    return made


def write(label: widgets.Label, text: str, kind: str = "") -> None:
    """Set a paragraph's text. A "warning" or an "error" gets a coloured stripe."""
    native = label.native
    if (text, kind) != (label.value, native.property("kind")):
        native.setProperty("kind", kind)
        native.setStyleSheet(
            f"border-left: 3px solid {_STRIPES[kind]}; padding-left: 6px"
            if kind
            else ""
        )
        label.value = text
        # Nested layouts do not ask a wrapping label how tall it must be.
        native.setMinimumHeight(0)
        native.setMinimumHeight(max(native.heightForWidth(native.minimumWidth()), 0))


def explain(control: Any, tooltip: str) -> None:
    """Give a compound control's every part the same tooltip."""
    control.tooltip = tooltip
    for part in control.native.findChildren(QWidget):
        part.setToolTip(tooltip)


def choice(label: str, tooltip: str, choices: Any) -> widgets.ComboBox:
    """Return a combo box that a long entry does not widen."""
    box = widgets.ComboBox(label=label, tooltip=tooltip, choices=choices)
    box.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    box.native.setMinimumContentsLength(8)
    return box


def entry(label: str, tooltip: str, placeholder: str) -> widgets.LineEdit:
    line = widgets.LineEdit(label=label, tooltip=tooltip)
    line.native.setPlaceholderText(placeholder)
    return line


def closed_section(title: str, parts: Sequence[QWidget]) -> QCollapsible:
    """Return a closed section. Its arrow is text, since an icon ignores the theme."""
    # Under PySide6 an empty icon counts as none, which superqt does not allow.
    blank = QPixmap(1, 1)
    blank.fill(Qt.GlobalColor.transparent)
    section = QCollapsible(collapsedIcon=QIcon(blank), expandedIcon=QIcon(blank))
    for layout in (section.layout(), section.content().layout()):
        assert layout is not None
        layout.setContentsMargins(0, 2, 0, 0)
    for part in parts:
        section.addWidget(part)
    toggle = section.toggleButton()
    toggle.setToolTip("Show or hide this section.")
    toggle.setIconSize(blank.size())

    def entitle(open_: bool) -> None:
        toggle.setText(f"{_ARROWS[open_]} {title}")

    section.toggled.connect(entitle)
    entitle(False)
    return section


def scrolling_column(parts: Sequence[QWidget]) -> QScrollArea:
    """Return a column that scrolls, so that its content never makes the window grow."""
    page, area = QWidget(), QScrollArea()
    column = QVBoxLayout(page)
    column.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        column.addWidget(part)
    column.addStretch()
    area.setWidget(page)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area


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


def select_choice(box: widgets.ComboBox, value: Any, label: str) -> None:
    """Choose a value, adding it to the list if it is not there."""
    if value not in box.choices:
        kept = [(box.native.itemText(row), old) for row, old in enumerate(box.choices)]
        box.choices = [*(item for item in kept if item[0] != label), (label, value)]
    box.value = value


def number(line: widgets.LineEdit, kind: type = float) -> Any:
    """Return the number in a field, or None if it is empty."""
    text = line.value.strip()
    return _parsed(text, kind, line) if text else None


def number_or_range(line: widgets.LineEdit) -> Any:
    """Return the number in a field, a pair for text such as "2 to 5", or None."""
    ends = re.split(
        r"(?<=\d)\s*(?:to|-|\N{EN DASH})\s*", line.value.strip(), maxsplit=1
    )
    if len(ends) == 1:
        return number(line)
    return tuple(_parsed(end, float, line) for end in ends)


def whole_numbers(line: widgets.LineEdit) -> tuple[int, ...]:
    return tuple(_parsed(w, int, line) for w in re.findall(r"[^\s,;]+", line.value))


def _parsed(text: str, kind: type, line: widgets.LineEdit) -> Any:
    noun = line.label
    if kind is float and re.fullmatch(r"-?[1-9]\d{1,2},\d{3}", text):
        raise ValueError(
            f"{noun} is {text}, which can be read in two ways. Type "
            f"{text.replace(',', '')} or {text.replace(',', '.')}."
        )
    try:
        return kind(text.replace(",", "."))
    except ValueError:
        wanted = "a whole number" if kind is int else "one number"
        raise ValueError(f"{noun} takes {wanted}, not {text!r}.") from None
