"""Draws a Vega-Lite plot. It runs in a process of its own, and may fetch nothing."""

import re
from typing import Any, Literal

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def paint(plot: dict[str, Any], form: Literal["svg", "png"]) -> bytes:
    import vl_convert

    plot = _printable(plot)
    if form == "svg":
        return vl_convert.vegalite_to_svg(plot, allowed_base_urls=[]).encode()
    return vl_convert.vegalite_to_png(plot, scale=2, allowed_base_urls=[])


def _printable(value: Any) -> Any:
    """The data's text may hold control characters, which no SVG can."""
    if isinstance(value, str):
        return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", value)
    if isinstance(value, dict):
        return {_printable(key): _printable(item) for key, item in value.items()}
    return [_printable(item) for item in value] if isinstance(value, list) else value
