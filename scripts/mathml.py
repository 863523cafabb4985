"""A Markdown extension that turns LaTeX into MathML while the manual is built.

Browsers draw MathML themselves, so the site needs no script or font for its equations.
LaTeX that cannot be converted fails the build.
"""

import html
from xml.etree import ElementTree

from markdown import Extension
from markdown.treeprocessors import Treeprocessor
from math_core import LatexToMathML


class Equations(Treeprocessor):
    """Converts the equations that pymdownx.arithmatex has marked."""

    def run(self, root: ElementTree.Element) -> None:
        converter = LatexToMathML()
        for element in root.iterfind(".//*[@class='arithmatex']"):
            mathml = converter.convert_with_local_state(
                html.unescape(element.text), displaystyle=element.tag == "div"
            )
            element.text = self.md.htmlStash.store(mathml)


class MathML(Extension):
    def extendMarkdown(self, md) -> None:
        # Inline equations are marked at priority 20, and headings are read at 5.
        md.treeprocessors.register(Equations(md), "mathml", 15)


def makeExtension(**options) -> MathML:
    return MathML(**options)
