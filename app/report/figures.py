"""A plot as SVG that can stand inside a page. This runs in a process of its own."""

import re
from typing import Any
from xml.etree import ElementTree

from app.plot_rendering import render
from app.report.grid import UNPRINTABLE

_DRAWING = {"svg", "g", "path", "line", "rect", "text", "tspan", "defs", "clipPath", "linearGradient", "stop"}
_UNWANTED = re.compile(r"class|style|role|version|pointer-events|aria-.*|on.*|.*href")
_SPARE_DIGITS = re.compile(r"(\.\d\d)\d+")


def inline_svg(plot: dict[str, Any], prefix: str) -> str:
    """Shapes and text alone, without what no reader sees. `prefix` keeps its ids apart from other plots'."""
    quiet = plot | {"config": plot.get("config", {}) | {"aria": False}}
    root = ElementTree.fromstring(UNPRINTABLE.sub(" ", render(quiet, "svg").decode()))
    _tidy(root, prefix)
    return ElementTree.tostring(root, encoding="unicode")


def _tidy(element: ElementTree.Element, prefix: str) -> None:
    element.tag = _local(element.tag)
    element.attrib = {
        name: _attribute(name, value, prefix) for name, value in element.attrib.items() if not _UNWANTED.fullmatch(name)
    }
    element[:] = [child for child in element if _local(child.tag) in _DRAWING]
    for child in element:
        _tidy(child, prefix)


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attribute(name: str, value: str, prefix: str) -> str:
    if name in ("d", "transform"):
        return _SPARE_DIGITS.sub(r"\1", value)
    return prefix + value if name == "id" else value.replace("url(#", f"url(#{prefix}")
