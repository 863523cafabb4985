"""Uses a widget as a person would: by the texts of its buttons."""

from qtpy.QtWidgets import QAbstractButton


def found(widget, text):
    buttons = widget.native.findChildren(QAbstractButton)
    (button,) = [
        b for b in buttons if b.text().rstrip("\N{HORIZONTAL ELLIPSIS}") == text
    ]
    return button


def press(widget, text):
    button = found(widget, text.rstrip("\N{HORIZONTAL ELLIPSIS}"))
    assert button.isEnabled()
    assert not button.isHidden()
    button.click()


def asked(widget):
    """Return the question that the widget shows, if any."""
    return widget.status.question.text.value


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]
