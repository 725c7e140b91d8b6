"""Polynomial and spline bases, equal to R's `poly`, `ns` and `bs` (Chambers and Hastie, 1992).

A basis is fitted to the training values once. Its state is plain JSON, from which any of its columns, and that
column's derivative, can be computed for other values.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from estimation.errors import Problem, quoted
from estimation.numerics.arrays import Vector
from estimation.numerics.tolerances import COLLINEAR

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

BasisState = dict[str, Any]

_CUBIC = 3


def fit_basis(function: str, size: int, x: Vector, written: str) -> BasisState:
    """The state of a basis with `size` columns, from finite values. `written` is the call, for messages."""
    if len(x) == 0:
        return {}
    if size >= (distinct := len(np.unique(x))):
        raise Problem(
            "invalid_values",
            f"{quoted([written])} has {size:,} columns and so needs more than {size:,} distinct values, but the rows "
            f"hold {distinct:,}. Ask for fewer columns.",
        )
    if function == "poly":
        return _fit_polynomials(x, size, written)
    pieces = size if function == "ns" else size - _CUBIC + 1
    low, high = float(x.min()), float(x.max())
    interior = np.quantile(x, np.arange(1, pieces) / pieces)
    # As R does, move a knot that ties with a boundary an eighth of the way to the next knot inside.
    if (interior == low).any():
        interior[interior == low] += (interior[interior > low].min(initial=high) - low) / 8
    if (interior == high).any():
        interior[interior == high] -= (high - interior[interior < high].max(initial=low)) / 8
    return {"knots": [low, *interior.tolist(), high]}


def basis_column(function: str, state: BasisState, column: int, x: Vector, derivative: bool = False) -> Vector:
    """One column of the basis, counted from 1, or its first derivative.

    Beyond the training range `ns` continues as a straight line and `bs` as its outer cubic, as in R.
    """
    if not state:
        return np.full(np.shape(x), np.nan)
    if function == "poly":
        return _polynomial(state, column, x, derivative)
    knots = tuple(state["knots"])
    spline = _spline(function, knots, column)
    if function == "bs":
        return spline(x, nu=int(derivative))
    inside = np.clip(x, knots[0], knots[-1])
    if derivative:
        return spline(inside, nu=1)
    return spline(inside) if np.array_equal(inside, x) else spline(inside) + spline(inside, nu=1) * (x - inside)


def _fit_polynomials(x: Vector, degree: int, written: str) -> BasisState:
    """The three-term recurrence βⱼ₊₁pⱼ₊₁ = (z − αⱼ)pⱼ − βⱼpⱼ₋₁ of the polynomials in z = x − x̄ orthonormal on x."""
    center, constant = float(x.mean()), len(x) ** -0.5
    z, previous, current = x - center, np.zeros(len(x)), np.full(len(x), constant)
    alpha, beta = [], [0.0]
    for _ in range(degree):
        raised = z * current
        alpha.append(float(raised @ current))
        following = raised - alpha[-1] * current - beta[-1] * previous
        beta.append(float(np.linalg.norm(following)))
        if not beta[-1] > COLLINEAR * np.linalg.norm(raised):
            raise Problem("invalid_values", f"The values do not support the degree of {quoted([written])}. Lower it.")
        previous, current = current, following / beta[-1]
    return {"center": center, "constant": constant, "alpha": alpha, "beta": beta}


def _polynomial(state: BasisState, degree: int, x: Vector, derivative: bool) -> Vector:
    z, alpha, beta = x - state["center"], state["alpha"], state["beta"]
    values: tuple[Any, Any] = (0.0, state["constant"])
    slopes: tuple[Any, Any] = (0.0, 0.0)
    for j in range(degree):
        if derivative:
            slopes = slopes[1], (values[1] + (z - alpha[j]) * slopes[1] - beta[j] * slopes[0]) / beta[j + 1]
        values = values[1], ((z - alpha[j]) * values[1] - beta[j] * values[0]) / beta[j + 1]
    return slopes[1] if derivative else values[1]


@lru_cache(maxsize=1024)
def _spline(function: str, knots: tuple[float, ...], column: int) -> "BSpline":
    """A column as a combination of the cubic B-splines on the knots. The first is left out: the constant replaces it.

    A natural spline has no second derivative at the boundaries. As in R, its basis is the null space of those two
    constraints that a Householder QR gives.
    """
    from scipy.interpolate import BSpline  # takes a tenth of a second, which few requests need

    padded = np.pad(knots, _CUBIC, mode="edge")
    combinations = np.eye(len(padded) - _CUBIC - 1)[:, 1:]
    if function == "ns":
        constraints = BSpline(padded, combinations, _CUBIC)([knots[0], knots[-1]], nu=2)
        combinations = combinations @ np.linalg.qr(constraints.T, mode="complete").Q[:, 2:]
    return BSpline(padded, combinations[:, column - 1].copy(), _CUBIC)
