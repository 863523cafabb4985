"""A Griffe extension that prepares the docstrings for the manual's API pages."""

import logging
import re

from griffe import DocstringSectionParameters, Extension, Function

# How scripts/keywords.py ends a keyword's description, unless the default is None.
DEFAULT = re.compile(r"\s+Default:\s+(.+)\.$")


class Failure(logging.Handler):
    """Stops the build. Zensical's strict mode lets a faulty docstring pass."""

    def emit(self, record: logging.LogRecord) -> None:
        raise RuntimeError(record.getMessage())


class Docstrings(Extension):
    """Fails on a warning, and gives the keywords of `**settings` their defaults."""

    def __init__(self) -> None:
        logging.getLogger().addHandler(Failure(logging.WARNING))

    def on_function(self, *, func: Function, **_: object) -> None:
        # The extension unpack_typeddict has added these, with "..." for a default.
        keywords = {p.name: p for p in func.parameters if p.default == "..."}
        if not (keywords and func.docstring):
            return
        for section in func.docstring.parsed:
            if isinstance(section, DocstringSectionParameters):
                for entry in section.value:
                    if entry.name in keywords:
                        entry.description, *stated = DEFAULT.split(entry.description)
                        entry.value = stated[0] if stated else "None"
                        keywords[entry.name].default = entry.value
