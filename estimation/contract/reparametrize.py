"""Coordinates for parameters whose slopes are nearly collinear, as those of a calendar year and its square are.

A Hessian squares their condition number, which would cost standard errors most of their digits.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from estimation.contract.parameters import ParameterSpace
from estimation.language.parse import parse_equation
from estimation.language.rowwise import RowFunction
from estimation.language.tree import names_in
from estimation.numerics.linalg.least_squares import independent_columns, triangular_factor


def reparametrize(
    functions: list[RowFunction], space: ParameterSpace, null: Sequence[str] | None
) -> tuple[list[RowFunction], ParameterSpace]:
    """The same model along axes whose slopes are orthogonal, or as it is where that is not needed or cannot be.

    A parameter that has a bound or is named in `null` stays a coordinate, so those apply unchanged.
    """
    named = {name for text in null or () for side in parse_equation(text) for name in names_in(side)}
    mobile = np.isinf(space.box.lower) & np.isinf(space.box.upper) & [name not in named for name in space.names]
    size, count, order = len(mobile), int(mobile.sum()), np.argsort(~mobile, kind="stable")
    if not count or not any(function.is_ill_conditioned for function in functions):
        return functions, space
    factor = triangular_factor(np.vstack([function.slope_factor(size) for function in functions])[:, order])
    if not np.isfinite(factor).all() or len(independent_columns(factor)) < size:
        return functions, space
    axes, top = np.eye(size), factor[:count]
    axes[np.ix_(order[:count], order)] = solve_triangular(top[:, :count], np.c_[np.eye(count), -top[:, count:]])
    turned = replace(space, axes=axes)
    return [function.along(axes) for function in functions], replace(turned, start=turned.coordinates(space.start))
