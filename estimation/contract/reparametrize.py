"""Orthogonal reparametrization of parameters with nearly collinear gradients, such as those of a year and its square.

A Hessian squares their condition number, which would cost the standard errors most of their digits. So the model is
rewritten in the coordinates Rθ, where R comes from the QR decomposition of the gradients of its linear indices.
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
    """The same model in orthogonal coordinates, or unchanged where that is unnecessary or impossible.

    A parameter that has a bound or is named in `null` remains a coordinate, so bounds and restrictions still apply.
    """
    named = {name for text in null or () for side in parse_equation(text) for name in names_in(side)}
    rotatable = np.isinf(space.box.lower) & np.isinf(space.box.upper) & [name not in named for name in space.names]
    size, count, order = len(rotatable), int(rotatable.sum()), np.argsort(~rotatable, kind="stable")
    if not count or not any(function.is_ill_conditioned for function in functions):
        return functions, space
    factor = triangular_factor(np.vstack([function.slope_factor(size) for function in functions])[:, order])
    if not np.isfinite(factor).all() or len(independent_columns(factor)) < size:
        return functions, space
    axes, top = np.eye(size), factor[:count]
    axes[np.ix_(order[:count], order)] = solve_triangular(top[:, :count], np.c_[np.eye(count), -top[:, count:]])
    rotated = replace(space, axes=axes)
    return [function.along(axes) for function in functions], replace(rotated, start=rotated.coordinates(space.start))
