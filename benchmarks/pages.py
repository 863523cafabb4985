"""Writes measured tables into the docs, between markers."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = (
        re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    )
    processor = named[1] if named else platform.processor()
    return f"Measured on {os.cpu_count()} cores of an {processor}."


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between `<!-- name -->` and `<!-- end -->`."""
    print(f"\n{text}\n", flush=True)
    path = DOCS / page
    before, rest = path.read_text(encoding="utf-8").split(f"<!-- {name} -->")
    after = rest[rest.index("<!-- end -->") :]
    path.write_text(f"{before}<!-- {name} -->\n{text}\n{after}", encoding="utf-8")
