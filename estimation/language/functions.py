"""The language's operators and functions on plain numbers, and which arguments each call takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from estimation.errors import Problem, no_such
from estimation.language.tree import Call, Constant, Node, spell, unbracketed

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _power(base: Any, exponent: Any) -> Any:
    return np.square(base) if np.ndim(exponent) == 0 and exponent == 2 else np.power(base, exponent)


def _log_dnorm(z: Any) -> Any:
    return -0.5 * np.square(z) - LOG_ROOT_TWO_PI


ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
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
    "floor": np.floor,
    "logistic": special.expit,
    "dnorm": lambda z: np.exp(_log_dnorm(z)),
    "pnorm": special.ndtr,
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


@dataclass(frozen=True)
class Signature:
    """Parameters that must be given, then those with a default. A default of None leaves the argument out."""

    required: tuple[str, ...]
    optional: tuple[tuple[str, float | None], ...] = ()
    repeats: bool = False


Signatures = Mapping[str, Signature]

SIGNATURES: Signatures = (
    dict.fromkeys([*ELEMENTWISE, "is_missing", "scale", "I"], Signature(("x",)))
    | dict.fromkeys(["min", "max"], Signature(("x", "y"), repeats=True))
    | dict.fromkeys(SHIFTS, Signature(("x",), (("k", 1),)))
    | dict.fromkeys(CATEGORIES, Signature(("x",), (("ref", None),)))
    | {"ifelse": Signature(("test", "yes", "no"))}
)


def bound_arguments(call: Call, signatures: Signatures = SIGNATURES) -> tuple[Node, ...]:
    """The call's arguments by position, with defaults filled in."""
    if call.function not in signatures:
        raise Problem("invalid_formula", no_such("function", call.function, signatures))
    signature = signatures[call.function]
    defaults = {name: Constant(value, str(value)) for name, value in signature.optional if value is not None}
    names = [*signature.required, *(name for name, _ in signature.optional)]
    if signature.repeats and not call.keywords and len(call.arguments) >= len(names):
        return call.arguments
    given = dict(zip(names, call.arguments, strict=False)) | dict(call.keywords)
    if len(given) != len(call.arguments) + len(call.keywords) or not set(signature.required) <= set(given) <= set(
        names
    ):
        usage = [*signature.required, *(f"{name}=…" for name, _ in signature.optional), *["…"] * signature.repeats]
        raise Problem(
            "invalid_formula", f"{spell(call)[:200]} does not fit the form {call.function}({', '.join(usage)})."
        )
    return tuple((defaults | given)[name] for name in names if name in defaults | given)


def exact_log(call: Call) -> tuple[str, Node] | None:
    """For `log(f(z))` with an f in `EXACT_LOGS`: f and z."""
    if call.function == "log":
        inside = unbracketed(bound_arguments(call)[0])
        if isinstance(inside, Call) and inside.function in EXACT_LOGS:
            return inside.function, bound_arguments(inside)[0]
    return None
