"""Metadata that an output's format cannot hold, stored beside it to be read back exactly."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from napari_mind.core.stack import Stack

KEY = "napari_mind_supplement"
_VERSION = 1
_NOT_XML = re.compile("[^\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def for_xml(name: str) -> str:
    """Return a name that XML holds without a character reference such as `&#10;`.

    Bio-Formats, and so Fiji, breaks up every such reference before it parses.
    """
    return _NOT_XML.sub("", re.sub(r"[\t\n\r]+", " ", name))


def of(stack: Stack, optics: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the supplement. `optics` has an entry for each stored channel, or none."""
    names = [
        name for name in (stack.name, *stack.channel_names) if for_xml(name) != name
    ]
    bare = "T" not in stack.units
    return {
        "version": _VERSION,
        "added axes": "".join(a for a in "YX" if a not in stack.axes),
        "names": [stack.name, *stack.channel_names] if names else [],
        "bare time": [stack.spacing.get("T"), stack.origin.get("T")] if bare else [],
        "optics": list(map(dict, optics)),
    }


def restore(stored: Mapping[str, Any] | None, stack: Stack) -> Stack:
    """Restore what was kept, where no other program has changed the file since."""
    if not stored:
        return stack
    if stored.get("version") != _VERSION:
        note = "a later release wrote it, and some of its metadata needs an upgrade"
        return replace(stack, notes=[*stack.notes, note])
    shown = [stack.name, *stack.channel_names]
    if list(map(for_xml, stored["names"][: len(shown)])) == shown:
        stack = replace(
            stack, name=stored["names"][0], channel_names=stored["names"][1:]
        )
    if stored["bare time"] and "T" not in stack.units:
        interval, start = (
            {"T": value} if value else {} for value in stored["bare time"]
        )
        stack = replace(
            stack,
            spacing={**stack.spacing, **interval},
            origin={**stack.origin, **start},
        )
    if len(kept := stored.get("optics", ())) == stack.channel_count:
        in_format = stack.optics if len(stack.optics) == len(kept) else [{}] * len(kept)
        pairs = zip(kept, in_format, strict=True)
        stack = replace(stack, optics=[{**ours, **theirs} for ours, theirs in pairs])
    sizes = enumerate(zip(stack.axes, stack.data.shape, strict=True))
    added = {axis: 0 for axis, (a, n) in sizes if a in stored["added axes"] and n == 1}
    return stack.at(added) if 0 < len(added) < len(stack.axes) else stack
