"""A MkDocs hook that typesets equations as SVG, so that the site needs no script or font."""

import html
import re
from typing import Any
from xml.etree import ElementTree

import ziamath
from mkdocs.exceptions import PluginError

FONT_SIZE = 24
"""Ziamath's unit of length. It becomes a little over one em, as its font is small."""

EM = 1.1 / FONT_SIZE
MAX_HEIGHT_EM = 8

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    return _EQUATION.sub(lambda found: _typeset(found[1], html.unescape(found[2])), content)


def _typeset(tag: str, latex: str) -> str:
    equation = ziamath.Latex(latex, size=FONT_SIZE, inline=tag == "span", margin=1)
    svg = equation.svgxml()
    width, height = (EM * float(svg.attrib.pop(name)) for name in ("width", "height"))
    if height > MAX_HEIGHT_EM:
        raise PluginError(rf"Ziamath stretches the brackets of {latex}. Use \Big, not \left.")
    depth = EM * (equation.getyofst() - 1)
    svg.set("style", f"width:{width:.3f}em; height:{height:.3f}em; vertical-align:{depth:.3f}em")
    svg.set("role", "img")
    svg.set("aria-label", latex)
    return f'<{tag} class="equation">{ElementTree.tostring(svg, encoding="unicode")}</{tag}>'
