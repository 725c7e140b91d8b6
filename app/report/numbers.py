"""How many digits a number shows."""

import math
from typing import Any

import orjson

from app.report.grid import Cell, Number
from estimation.errors import shortened

STAR_LEVELS = (0.1, 0.05, 0.01)
ABSENT = "–"

_SMALLEST, _LARGEST = 1e-4, 1e12
_MOST_DECIMALS = 7
_LONGEST_TEXT = 300


def cell(value: Any) -> Cell:
    """Any value of a result or of its tables."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return Number(digits(value))
    return shortened(value if value and isinstance(value, str) else orjson.dumps(value).decode(), _LONGEST_TEXT)


def count(value: int | None) -> Cell:
    return ABSENT if value is None else Number(f"{value:,}")


def p_value(value: float | None) -> Cell:
    return ABSENT if value is None else Number("<0.001" if value < 0.001 else f"{value:.3f}")


def ratio(value: float | None) -> Cell:
    """An estimate's t or z."""
    return Number(_fixed(value, 2)) if value is not None and abs(value) < 1e6 else cell(value)


def stars(value: float | None) -> str:
    return "" if value is None else "*" * sum(value < level for level in STAR_LEVELS)


def digits(value: float) -> str:
    """At least three significant digits. Whole numbers below 10,000 have no comma, since they may be years."""
    size = abs(value)
    if isinstance(value, int) or (size < _LARGEST and value == int(value)):
        return f"{int(value):,}" if size >= 10_000 else str(int(value))
    if not _SMALLEST <= size < _LARGEST:
        return f"{value:.3e}"
    return _fixed(value, max(_usual_decimals(size), _decimals_for(size, 3)))


def beside_error(value: float, estimate: float | None, std_error: float | None) -> str:
    """An estimate, its error or a bound of its interval, all to the same place.

    That place shows two digits of the error, and three of the estimate unless the error swamps them.
    """
    size = abs(estimate or 0)
    if not (size or std_error):
        return digits(value)
    largest = max(size, std_error or 0)
    needed = max(_decimals_for(largest, 3), _decimals_for(std_error or largest, 2))
    if needed <= _MOST_DECIMALS and max(largest, abs(value)) < _LARGEST:
        return _fixed(value, max(needed, _usual_decimals(largest)))
    return f"{value:.3e}" if value and largest < _SMALLEST else digits(value)


def _usual_decimals(size: float) -> int:
    return 3 if size < 100 else 2 if size < 100_000 else 0


def _decimals_for(size: float, significant: int) -> int:
    return significant - 1 - math.floor(math.log10(size))


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}"
