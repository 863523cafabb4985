"""Lengths and times, as files spell them."""

import math
from typing import Any

_PREFIXES = {
    ("f", "femto"): 1e-15,
    ("p", "pico"): 1e-12,
    ("n", "nano"): 1e-9,
    # The last is a micro sign in UTF-8 that was taken for Latin-1.
    ("u", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "micro", "\xe2\xb5"): 1e-6,
    ("m", "milli"): 1e-3,
    ("c", "centi"): 1e-2,
    ("d", "deci"): 1e-1,
    ("",): 1.0,
    ("k", "kilo"): 1e3,
}


def _prefixed(unit: float, *names: str) -> dict[str, float]:
    return {
        prefix + name: float(f"{factor * unit:.1g}")
        for prefixes, factor in _PREFIXES.items()
        for prefix in prefixes
        for name in names
    }


_MICROMETRES = (
    _prefixed(1e6, "m", "meter", "metre")
    | dict.fromkeys(("a", "å", "angstrom", "ångström"), 1e-4)
    | {"micron": 1, "thou": 25.4, "in": 25400, "inch": 25400, "inche": 25400}
    | {"ft": 304800, "foot": 304800}
)
_SECONDS = (
    _prefixed(1, "s", "sec", "second")
    | {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
    | {"d": 86400, "day": 86400}
)
_NO_UNIT = ("", "none", "pixel", "px", "frame", "reference frame", "dimensionless")


def number(value: Any) -> float | None:
    """Return a file's value as a finite number, or None if it is not one."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def _spelled(unit: Any) -> str:
    text = str(unit).strip().lower()
    return text.removesuffix("s") if len(text) > 3 else text


def factor(letter: str, unit: Any) -> float | None:
    """Return the unit in seconds for T, else in micrometres, or None if it is neither."""
    return (_SECONDS if letter == "T" else _MICROMETRES).get(_spelled(unit))


def standard(letter: str) -> str:
    return "second" if letter == "T" else "micrometer"


def is_blank(unit: Any) -> bool:
    """Tell whether this is a file's way to say that there is no unit."""
    return _spelled(unit) in _NO_UNIT
