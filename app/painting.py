"""Draws a Vega-Lite plot. It runs in a process of its own, and may fetch nothing."""

from typing import Any, Literal


def paint(plot: dict[str, Any], form: Literal["svg", "png"]) -> bytes:
    import vl_convert

    if form == "svg":
        return vl_convert.vegalite_to_svg(plot, allowed_base_urls=[]).encode()
    return vl_convert.vegalite_to_png(plot, scale=2, allowed_base_urls=[])
