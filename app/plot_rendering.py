"""Renders a Vega-Lite plot as an image. This runs in a process of its own, and may fetch nothing."""

import re
from typing import Any, Literal

MAX_LABEL_LENGTH = 120
"""Longer text in a plot's data is cut. Vega measures a label again for each character that it drops to make it fit."""

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render(plot: dict[str, Any], form: Literal["svg", "png"]) -> bytes:
    import vl_convert

    plot = _drawable(plot, _short_labels(plot))
    if form == "svg":
        return vl_convert.vegalite_to_svg(plot, allowed_base_urls=[]).encode()
    return vl_convert.vegalite_to_png(plot, scale=2, allowed_base_urls=[])


def _short_labels(plot: dict[str, Any]) -> dict[str, str]:
    """A short form for each long text in the plot's data. Labels that begin alike are numbered, so they stay apart."""
    long_labels: dict[str, None] = {}

    def collect(value: Any, in_data: bool) -> None:
        if isinstance(value, str):
            if in_data and len(value) > MAX_LABEL_LENGTH:
                long_labels[value] = None
        elif isinstance(value, dict):
            for key, item in value.items():
                collect(item, in_data or key in ("data", "datasets"))
        elif isinstance(value, list):
            for item in value:
                collect(item, in_data)

    collect(plot, False)
    return {label: f"{label[:MAX_LABEL_LENGTH]}… ({number})" for number, label in enumerate(sorted(long_labels), 1)}


def _drawable(value: Any, short_labels: dict[str, str]) -> Any:
    """The value with its labels cut, wherever they occur, and without control characters, which no SVG can hold."""
    if isinstance(value, str):
        return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", short_labels.get(value, value))
    if isinstance(value, dict):
        return {_drawable(key, short_labels): _drawable(item, short_labels) for key, item in value.items()}
    return [_drawable(item, short_labels) for item in value] if isinstance(value, list) else value
