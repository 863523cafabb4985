"""Numbers as people type them, with a decimal point or a decimal comma."""

import re
from typing import Any

from magicgui import widgets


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
