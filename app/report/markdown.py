"""Tables as Markdown, in the pipe form that GitHub, Jupyter and Pandoc read."""

import re

from app.report.grid import UNPRINTABLE, Cell, Grid, Number

_MARKUP = re.compile(
    r"""[\\`*|~$@{}]
    | (?<![^\W_])_ | _(?![^\W_])      # within a word, an underscore is only itself
    | \^(?=.*\^)                      # a superscript takes two
    | :(?=//|[\w+-]+:) | (?<=www)\.   # bare addresses, and emoji
    """,
    re.VERBOSE | re.IGNORECASE,
)
_LINK = re.compile(r"\][(\[:]|[\[!^]\[|\[\^")


def markdown(grids: list[Grid]) -> str:
    return "\n".join(map(_table, grids))


def escaped(text: str) -> str:
    """Only what could be read as markup is escaped, so that `gender[male]` and `log_wage` stay legible."""
    text = UNPRINTABLE.sub(" ", text)
    safe = re.sub("<(?! )", "&lt;", _MARKUP.sub(r"\\\g<0>", text).replace("&", "&amp;"))
    return re.sub(r"[\[\]()]", r"\\\g<0>", safe) if _LINK.search(text) else safe


def _table(grid: Grid) -> str:
    rows = [list(map(escaped, grid.header)), *(list(map(_cell, row)) for row in grid.body + grid.foot)]
    columns = [
        (max(3, *map(len, column)), numeric)
        for column, numeric in zip(zip(*rows, strict=True), grid.numeric, strict=True)
    ]
    rows.insert(1, ["-" * (width - 1) + ":" if numeric else ":" + "-" * (width - 1) for width, numeric in columns])
    lines = []
    for row in rows:
        cells = (
            f"{text:{'>' if numeric else '<'}{width}}" for text, (width, numeric) in zip(row, columns, strict=True)
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join([*lines, *(["", escaped(" ".join(grid.notes))] if grid.notes else [])]) + "\n"


def _cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return escaped(str(cell))
    return f"({cell.digits})" if cell.in_parentheses else cell.digits + cell.stars
