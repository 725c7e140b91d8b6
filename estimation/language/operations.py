"""The operations of a `Program`: what each computes, and the rule for its derivative.

In a rule, `f` builds an operation, `y` is the operation's own value, `x` its inputs and `d` their derivatives.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from estimation.language.functions import ARITHMETIC, COMPARISONS, ELEMENTWISE, EXACT_LOGS
from estimation.numerics.distributions import mills, mills_gap


class Step(NamedTuple):
    operation: str
    inputs: tuple[int, ...]
    payload: float
    """A constant's value, or the position of a parameter or of a piece of data."""


def _condition(test: Callable[..., Any]) -> Callable[..., Any]:
    """1 or 0, and NaN where an operand is."""

    def evaluate(*operands: Any) -> Any:
        return np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, test(*operands))

    return evaluate


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen, undecided = np.where(test, yes, no), np.isnan(test)
    return np.where(undecided, np.nan, chosen) if undecided.any() else chosen


def _power_log(base: Any, exponent: Any, order: Any) -> Any:
    """base^exponent · log(base)^order, with its limit of 0 at a base of 0."""
    return np.where((base == 0) & (exponent > 0), 0.0, np.power(base, exponent) * np.log(base) ** order)


def _chain_product(outer: Any, slope: Any) -> Any:
    """The chain rule's product: 0 where the inner derivative is, even if the outer is infinite, as for √0."""
    product = outer * slope
    return product if np.isfinite(np.sum(product)) else np.where(slope == 0, 0.0, product)


_CONDITIONS = COMPARISONS | {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **ELEMENTWISE,
    **{f"log_{name}": function for name, function in EXACT_LOGS.items()},
    **{name: _condition(test) for name, test in _CONDITIONS.items()},
    "ifelse": _ifelse,
    "mills": mills,
    "mills_gap": lambda z: mills_gap(z, mills(z)),
    "polygamma": lambda x, order: special.digamma(x) if order == 0 else special.polygamma(int(order), x),
    "power_log": _power_log,
    "chain": _chain_product,
}

Apply = Callable[..., int]
"""`Program.apply`: an `int` is a slot, and a `float` a constant."""

Rule = Callable[[Apply, int, Sequence[int], Sequence[int]], int]
"""From a step's own slot, its inputs and their derivatives to the slot of its derivative."""

_ZERO = 0


def _chain_rule(outer: Callable[[Apply, int, int], int]) -> Rule:
    """The chain rule for y = g(x), given g′ in terms of x and y."""
    return lambda f, y, inputs, slopes: f("*", outer(f, inputs[0], y), slopes[0]) if slopes[0] != _ZERO else _ZERO


def _guarded_product(f: Apply, outer: int, slope: int) -> int:
    return _ZERO if _ZERO in (outer, slope) else f("chain", outer, slope)


def _power(f: Apply, y: int, x: Sequence[int], d: Sequence[int]) -> int:
    by_base = _guarded_product(f, f("*", x[1], f("^", x[0], f("-", x[1], 1.0))), d[0]) if d[0] != _ZERO else _ZERO
    return f("+", by_base, f("*", f("power_log", x[0], x[1], 1.0), d[1]) if d[1] != _ZERO else _ZERO)


def _power_log_rule(f: Apply, y: int, x: Sequence[int], d: Sequence[int]) -> int:
    base, exponent, order = x
    lower = f("-", exponent, 1.0)
    by_base = f(
        "+",
        f("*", exponent, f("power_log", base, lower, order)),
        f("*", order, f("power_log", base, lower, f("-", order, 1.0))),
    )
    return f("+", _guarded_product(f, by_base, d[0]), f("*", f("power_log", base, exponent, f("+", order, 1.0)), d[1]))


def _minus(f: Apply, x: int) -> int:
    return f("-", 0.0, x)


DERIVATIVES: dict[str, Rule] = {
    "parameter": lambda f, y, x, d: f("+", 1.0, 0.0),
    **dict.fromkeys([*_CONDITIONS, "floor", "ceil", "round", "sign"], lambda f, y, x, d: _ZERO),
    "+": lambda f, y, x, d: f("+", *d),
    "-": lambda f, y, x, d: f("-", *d),
    "*": lambda f, y, x, d: f("+", f("*", d[0], x[1]), f("*", x[0], d[1])),
    "/": lambda f, y, x, d: f("/", f("-", d[0], f("*", y, d[1])), x[1]),
    "%%": lambda f, y, x, d: f("-", d[0], f("*", f("floor", f("/", *x)), d[1])),
    "^": _power,
    "power_log": _power_log_rule,
    "chain": lambda f, y, x, d: f("+", _guarded_product(f, d[0], x[1]), _guarded_product(f, x[0], d[1])),
    "sqrt": lambda f, y, x, d: _guarded_product(f, f("/", 0.5, y), d[0]),
    "ifelse": lambda f, y, x, d: f("ifelse", x[0], d[1], d[2]),
    "min": lambda f, y, x, d: f("ifelse", f("<=", *x), *d),
    "max": lambda f, y, x, d: f("ifelse", f(">=", *x), *d),
    "polygamma": lambda f, y, x, d: f("*", f("polygamma", x[0], f("+", x[1], 1.0)), d[0]),
    "log": _chain_rule(lambda f, x, y: f("/", 1.0, x)),
    "log1p": _chain_rule(lambda f, x, y: f("/", 1.0, f("+", 1.0, x))),
    "log10": _chain_rule(lambda f, x, y: f("/", float(1 / np.log(10)), x)),
    "exp": _chain_rule(lambda f, x, y: y),
    "abs": _chain_rule(lambda f, x, y: f("sign", x)),
    "sin": _chain_rule(lambda f, x, y: f("cos", x)),
    "cos": _chain_rule(lambda f, x, y: _minus(f, f("sin", x))),
    "asinh": _chain_rule(lambda f, x, y: f("/", 1.0, f("sqrt", f("+", 1.0, f("*", x, x))))),
    "qnorm": _chain_rule(lambda f, x, y: f("/", 1.0, f("dnorm", y))),
    "logistic": _chain_rule(lambda f, x, y: f("*", y, f("logistic", _minus(f, x)))),
    "dnorm": _chain_rule(lambda f, x, y: f("*", _minus(f, x), y)),
    "pnorm": _chain_rule(lambda f, x, y: f("dnorm", x)),
    "lgamma": _chain_rule(lambda f, x, y: f("polygamma", x, 0.0)),
    "log_dnorm": _chain_rule(lambda f, x, y: _minus(f, x)),
    "log_pnorm": _chain_rule(lambda f, x, y: f("mills", x)),
    "log_logistic": _chain_rule(lambda f, x, y: f("logistic", _minus(f, x))),
    "mills": _chain_rule(lambda f, x, y: _minus(f, f("*", y, f("mills_gap", x)))),
    "mills_gap": _chain_rule(lambda f, x, y: f("-", 1.0, f("*", f("mills", x), y))),
}
