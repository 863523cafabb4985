"""Write the typed keywords of the public functions, from the one definition of each.

Type checkers and editors cannot follow a signature that is made at run time. Run this
after a change to `Settings`; a test fails until then.
"""

import ast
import inspect
import textwrap
from pathlib import Path

from napari_mind import api
from napari_mind.settings import fields

TARGET = Path(api.__file__).with_name("keywords.py")
HEADER = '''"""The settings as typed keywords, written by `scripts/keywords.py`."""

from collections.abc import Sequence
from typing import TypedDict

from napari_mind.base.arrays import Array
from napari_mind.dictionaries import Dictionary
from napari_mind.learned.model import GivenModel
from napari_mind.noise.model import NoiseModel
from napari_mind.optics import GivenPsf
from napari_mind.regularizers import AnyRegularizer
'''


def accepted(annotation: ast.expr, many: bool) -> str:
    """Return the type that a user may pass: `Settings` turns any sequence into a tuple."""
    text = (
        ast.unparse(annotation)
        .strip("'")
        .replace("tuple[", "Sequence[")
        .replace(", ...]", "]")
    )
    return text.replace("]", "] | Array") if many else text


def source() -> str:
    (settings,) = ast.parse(inspect.getsource(fields.Settings)).body
    types = {
        node.target.id: node.annotation
        for node in settings.body
        if isinstance(node, ast.AnnAssign)
    }
    classes = []
    for task in fields.TASKS:
        lines = [f"class {task.title()}Keywords(TypedDict, total=False):"]
        for name, default in fields.keywords_for(task).items():
            about = fields.describe(name)
            lines.append(f"    {name}: {accepted(types[name], 'many' in about)}")
            text = about["help"] + f" Default: {default!r}." * (default is not None)
            lines += [f"    {line}" for line in textwrap.wrap(f'"""{text}"""', 84)]
        classes.append("\n".join(lines) + "\n")
    return "\n\n".join([HEADER, *classes])


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
