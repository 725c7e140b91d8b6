"""The language's operators and functions on plain numbers, and which arguments each call takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from estimation.errors import Problem, no_such, quoted
from estimation.language.tree import (
    Call,
    Constant,
    Name,
    Node,
    Subscript,
    children,
    crossed,
    spell,
    unbracketed,
    whole_number,
)
from estimation.limits import require_within

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _power(base: Any, exponent: Any) -> Any:
    return np.square(base) if np.ndim(exponent) == 0 and exponent == 2 else np.power(base, exponent)


def _log_dnorm(z: Any) -> Any:
    return -0.5 * np.square(z) - LOG_ROOT_TWO_PI


def _round(x: Any, digits: Any = 0) -> Any:
    """Halves go to the even neighbor, as in R and NumPy."""
    unit = 10.0 ** np.abs(np.trunc(digits))
    rounded = np.where(digits < 0, np.rint(x / unit) * unit, np.rint(x * unit) / unit)
    return np.where((digits > 0) & ~(np.abs(x * unit) < 2.0**53), x, rounded)


ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%%": np.mod,
    "^": _power,
}

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log1p": np.log1p,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "asinh": np.arcsinh,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round,
    "sign": np.sign,
    "logistic": special.expit,
    "dnorm": lambda z: np.exp(_log_dnorm(z)),
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
    "lgamma": special.gammaln,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}

EXACT_LOGS: dict[str, Callable[[Any], Any]] = {
    "dnorm": _log_dnorm,
    "pnorm": special.log_ndtr,
    "logistic": special.log_expit,
}
"""log(f(z)) for the f that underflow in their tails."""

SHIFTS = ("lag", "lead", "diff")
CATEGORIES = ("C", "factor")
BASES = ("poly", "ns", "bs")
SUMMARIES = ("sum", "mean", "sd", "median", "quantile", "first", "last", "lowest", "highest", "n_distinct", "count")
LEARNED = ("scale", "winsorize", "ntile", *SUMMARIES, *BASES)
"""The functions that learn from the training rows. A fit stores what they learned, and applies it to new rows."""

MIXED_MODEL_HINT = (
    'For random effects such as (1 + x | g), use the method "mixed" with "random": [{"group": "g", "slopes": ["x"]}]. '
    'For fixed effects, write "y ~ x | g" without the parentheses.'
)

_TRANSLATIONS = {
    "i": "For fixest's i(g) write C(g), for i(g, ref=r) write C(g, ref=r), and for i(g, x) write x:C(g). "
    'For an event study, use the method "did".',
    "c": 'c(y1, y2) lists several outcomes on the left of "~". A list of values is written x in [a, b].',
    "cbind": "Write c(y1, y2) for several outcomes.",
    "l": "Write lag(x, k).",
    "d": "Write diff(x, k).",
    "f": "Write lead(x, k).",
    "s": "Write ns(x, df) for a spline.",
    "offset": 'Give the offset in the field "offset".',
    "n": "Write count().",
    "ceiling": "Write ceil(x).",
}
"""Functions of R and fixest that are written differently here."""


@dataclass(frozen=True)
class Signature:
    """Parameters that must be given, then those with a default. A default of None leaves the argument out."""

    required: tuple[str, ...]
    optional: tuple[tuple[str, float | None], ...] = ()
    repeats: bool = False
    grouped: bool = False
    """Whether it also takes the keyword `by`."""


Signatures = Mapping[str, Signature]

SIGNATURES: Signatures = (
    dict.fromkeys([*ELEMENTWISE, "is_missing", "scale", "I"], Signature(("x",)))
    | dict.fromkeys(["year", "quarter", "month", "weekday", "lower"], Signature(("x",)))
    | dict.fromkeys(["min", "max", "coalesce", "concat"], Signature(("x", "y"), repeats=True))
    | dict.fromkeys(SHIFTS, Signature(("x",), (("k", 1),)))
    | dict.fromkeys(CATEGORIES, Signature(("x",), (("ref", None),)))
    | dict.fromkeys(SUMMARIES, Signature(("x",), grouped=True))
    | dict.fromkeys(["ns", "bs"], Signature(("x", "df")))
    | {
        "poly": Signature(("x", "degree")),
        "ifelse": Signature(("test", "yes", "no")),
        "round": Signature(("x",), (("digits", 0),)),
        "count": Signature((), (("x", None),), grouped=True),
        "quantile": Signature(("x", "p"), grouped=True),
        "winsorize": Signature(("x", "low", "high"), grouped=True),
        "ntile": Signature(("x", "n"), grouped=True),
        "cut": Signature(("x", "edges")),
        "floor_date": Signature(("x", "unit")),
        "contains": Signature(("x", "part")),
        "substr": Signature(("x", "start", "stop")),
    }
)


def bound_arguments(call: Call, signatures: Signatures = SIGNATURES) -> tuple[Node, ...]:
    """The call's arguments by position, with defaults filled in. `grouping_of` gives the argument `by`."""
    if call.function not in signatures:
        translation = _TRANSLATIONS.get(call.function)
        unknown = no_such("function", call.function, () if translation else signatures)
        raise Problem("invalid_formula", f"{unknown} {translation}" if translation else unknown)
    signature = signatures[call.function]
    names = [*signature.required, *(name for name, _ in signature.optional)]
    if not call.keywords and (
        len(call.arguments) >= len(names) if signature.repeats else len(call.arguments) == len(names)
    ):
        return call.arguments
    given = dict(zip(names, call.arguments, strict=False)) | dict(call.keywords)
    allowed = {*names, "by"} if signature.grouped else set(names)
    if len(given) != len(call.arguments) + len(call.keywords) or not set(signature.required) <= set(given) <= allowed:
        raise _wrong_arguments(call, signature)
    given = {name: Constant(value, str(value)) for name, value in signature.optional if value is not None} | given
    return tuple(given[name] for name in names if name in given)


def _wrong_arguments(call: Call, signature: Signature) -> Problem:
    optional = [*(name for name, _ in signature.optional), *["by"] * signature.grouped]
    usage = [*signature.required, *(f"{name}=…" for name in optional), *["…"] * signature.repeats]
    summary = {"min": "lowest", "max": "highest"}.get(call.function)
    hint = f" It works row by row; {summary}(x) summarizes a column." if summary else ""
    return Problem(
        "invalid_formula", f"{spell(call)[:200]} does not fit the form {call.function}({', '.join(usage)}).{hint}"
    )


def grouping_of(call: Call) -> list[Node]:
    """The keys of a call's argument `by`, of which `by=firm^year` has two."""
    return [part for name, value in call.keywords if name == "by" for part in crossed(value)]


def basis_size(node: Node) -> int | None:
    """The number of columns of `poly`, `ns` or `bs`. Any other node has None."""
    if not isinstance(node, Call) or node.function not in BASES:
        return None
    size, least = whole_number(bound_arguments(node)[1]), 3 if node.function == "bs" else 1
    if size is None or size < least:
        raise Problem(
            "invalid_formula",
            f"The second argument of {quoted([spell(node)])} must be a whole number, {least} or more.",
        )
    require_within("max_design_columns", size, "columns in a basis")
    return size


def misplaced_subscript(node: Subscript) -> Problem:
    return Problem(
        "invalid_formula",
        f'Unexpected "[" in {quoted([spell(node)])}. Square brackets give varying slopes after the "|" of a formula, '
        "as in y ~ z | firm[x], or a column of poly, ns or bs. A name that holds them goes in `backticks`.",
    )


def names_read_after_training(node: Node) -> list[str]:
    """The names that new rows must have. A stored summary reads only the keys of its `by`."""
    if isinstance(node, Name):
        return [node.name]
    parts = grouping_of(node) if isinstance(node, Call) and node.function in SUMMARIES else children(node)
    return list(dict.fromkeys(name for part in parts for name in names_read_after_training(part)))


def exact_log(call: Call) -> tuple[str, Node] | None:
    """For `log(f(z))` with an f in `EXACT_LOGS`: f and z."""
    if call.function == "log":
        inside = unbracketed(bound_arguments(call)[0])
        if isinstance(inside, Call) and inside.function in EXACT_LOGS:
            return inside.function, bound_arguments(inside)[0]
    return None
