"""Write the typed keywords of the public functions, from the one definition of each.

Type checkers and editors cannot follow a signature that is made at run time. Run this
after a change to `Settings`; a test fails until then.
"""

import ast
import inspect
import textwrap
from pathlib import Path

from napari_mind import api
from napari_mind.core import settings

TARGET = Path(api.__file__).with_name("keywords.py")
HEADER = '''"""The settings as typed keywords, written by `scripts/keywords.py`."""

from collections.abc import Sequence
from typing import TypedDict

from napari_mind.core.arrays import Array
from napari_mind.deconvolution.optics import GivenPsf
from napari_mind.denoising.learning.model import GivenModel
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.regularizers import AnyRegularizer
from napari_mind.noise.model import NoiseModel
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
    (definition,) = ast.parse(inspect.getsource(settings.Settings)).body
    types = {
        node.target.id: node.annotation
        for node in definition.body
        if isinstance(node, ast.AnnAssign)
    }
    classes = []
    for task in settings.TASKS:
        lines = [f"class {task.title()}Keywords(TypedDict, total=False):"]
        for name, default in settings.keywords_for(task).items():
            about = settings.describe(name)
            lines.append(f"    {name}: {accepted(types[name], 'many' in about)}")
            text = about["help"] + f" Default: {default!r}." * (default is not None)
            lines += [f"    {line}" for line in textwrap.wrap(f'"""{text}"""', 84)]
        classes.append("\n".join(lines) + "\n")
    return "\n\n".join([HEADER, *classes])


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
