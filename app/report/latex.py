"""Tables as LaTeX. They need no package, and take the rules of booktabs where it is loaded."""

import re
import unicodedata

from app.report.grid import UNPRINTABLE, Cell, Grid, Number, Row

_ROWS_ON_A_PAGE = 44
_RULES = "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))

_GREEK = {
    letter: "$\\" + (str.title if letter.isupper() else str.lower)(unicodedata.name(letter).split()[-1]) + "$"
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
} | {"λ": r"$\lambda$", "Λ": r"$\Lambda$"}
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | _GREEK
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "²": "$^2$",
        "−": "$-$",
        "–": "--",
        "…": r"\dots{}",
        "“": "``",
        "”": "''",
    }
)
_LIGATURES = re.compile(r"([-',])(?=\1)")


def latex(grids: list[Grid]) -> str:
    return "\n".join(map(_table, grids))


def escaped(text: str) -> str:
    pieces = _LIGATURES.sub("\\1\n", UNPRINTABLE.sub(" ", text)).split("\n")
    safe = "{}".join(piece.translate(_ESCAPES) for piece in pieces)
    # The end of the row before would take either character as its own argument.
    return "{}" + safe if safe.lstrip().startswith(("[", "*")) else safe


def _table(grid: Grid) -> str:
    is_journal = any(isinstance(cell, Number) and cell.in_parentheses for row in grid.body for cell in row)
    columns = "".join(("c" if is_journal else "r") if numeric else "l" for numeric in grid.numeric)
    head = [r"\toprule", *([_row([*grid.header]), r"\midrule"] if any(grid.header) else [])]
    rows = [*map(_row, grid.body), *([r"\midrule", *map(_row, grid.foot)] if grid.foot else []), r"\bottomrule"]
    notes = [rf"\par\smallskip{{\footnotesize {escaped(' '.join(grid.notes))}\par}}"] if grid.notes else []
    if len(rows) <= _ROWS_ON_A_PAGE:
        tabular = [rf"\begin{{tabular}}{{{columns}}}", *head, *rows, r"\end{tabular}"]
        lines = [r"\begin{table}[htbp]", r"\centering", _RULES, *tabular, *notes, r"\end{table}"]
    else:
        long = [rf"\begin{{longtable}}{{{columns}}}", *head, r"\endhead", *rows, r"\end{longtable}"]
        lines = [r"% Needs \usepackage{longtable}", r"\begingroup", _RULES, *long, *notes, r"\endgroup"]
    return "\n".join(lines) + "\n"


def _row(cells: Row) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return escaped(str(cell))
    text = cell.mantissa.replace("-", "$-$").replace("<", "$<$")
    if cell.exponent:
        text += rf"${{}}\times 10^{{{cell.exponent}}}$"
    if cell.stars:
        text += f"$^{{{cell.stars}}}$"
    return f"({text})" if cell.in_parentheses else text
