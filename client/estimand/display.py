"""A layout as text for a terminal or as HTML for a notebook. Names from the data stay text in both."""

import textwrap
from html import escape
from itertools import zip_longest

from estimand.layout import Block, TableBlock, TextBlock

_LINE_WIDTH = 110
_CELL_WIDTH = 44


def printable(text: str) -> str:
    """Control characters are spelled out, so that a terminal does not obey them."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def as_text(blocks: list[Block]) -> str:
    pieces = (
        textwrap.fill(printable(block.text), _LINE_WIDTH, subsequent_indent="  ")
        if isinstance(block, TextBlock)
        else _text_grid(block)
        for block in blocks
    )
    return "\n".join(pieces).replace("\n\n\n", "\n\n").rstrip()


def as_html(blocks: list[Block]) -> str:
    pieces = (_html_line(block) if isinstance(block, TextBlock) else _html_grid(block) for block in blocks)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def _text_grid(grid: TableBlock) -> str:
    header, body = _wrapped(grid.header), [line for row in grid.rows for line in _wrapped(row)]
    widths = [max(map(len, column)) for column in zip(*header, *body, strict=True)]

    def aligned(cells: list[str]) -> str:
        padded = zip(cells, widths, grid.numeric, strict=True)
        return "  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in padded).rstrip()

    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    return "\n".join(["", *map(aligned, header), rule, *map(aligned, body), ""])


def _wrapped(row: list[str]) -> list[list[str]]:
    """A row as lines: a cell that holds sentences takes several."""
    cells = (textwrap.wrap(printable(cell), _CELL_WIDTH, break_long_words=False) or [""] for cell in row)
    return [list(line) for line in zip_longest(*cells, fillvalue="")]


def _html_line(line: TextBlock) -> str:
    text = escape(line.text)
    return f'<p style="margin: 0.2em 0">{f"<strong>{text}</strong>" if line.strong else text}</p>'


def _html_grid(grid: TableBlock) -> str:
    def row(tag: str, cells: list[str]) -> str:
        sides = ("right" if right else "left" for right in grid.numeric)
        each = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(each)}</tr>"

    body = "".join(row("td", cells) for cells in grid.rows)
    return f"<table><thead>{row('th', grid.header)}</thead><tbody>{body}</tbody></table>"
