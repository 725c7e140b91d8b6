"""Restricted least squares: minimize |y − Xb|² subject to Rb = r.

The restrictions are solved for some coefficients, b = origin + basis·θ, and y − X·origin is regressed on X·basis.
Stata: `cnsreg`. See Greene and Seaks (1991).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.inference import wald_test
from estimation.contract.result import Json
from estimation.covariance.options import AnyVcov
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT, is_categorical
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions, left_less_right
from estimation.language.formula import Formula
from estimation.language.tree import names_in, spell
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.tolerances import LARGEST_SQUARABLE
from estimation.regression.least_squares import Regression, auxiliary_covariance, regress
from estimation.regression.within import Columns

_CANCELLED = 1e-12
"""An entry that elimination shrinks to this share of its size is rounding error, allowing for many steps."""


@dataclass(frozen=True, eq=False)
class LinearRestrictions:
    """R b = `targets`, solved as b = `origin` + `basis` θ, where θ holds the coefficients of the terms left `free`."""

    matrix: Matrix
    targets: Vector
    free: Indices
    origin: Vector
    basis: Matrix

    @classmethod
    def read(
        cls, equations: Sequence[str], terms: Sequence[str], lengths: Vector, dropped: Sequence[str] = ()
    ) -> "LinearRestrictions":
        """The `lengths` of the terms' columns decide which coefficients are best solved for."""
        matrix, targets = _linear_system(equations, terms, dropped)
        reduced, pivots = _eliminate(np.column_stack([matrix, targets]), lengths, equations)
        free = np.setdiff1d(np.arange(len(terms)), pivots)
        if not len(free):
            raise Problem("invalid_request", "The restrictions fix every term, so nothing is left to estimate.")
        origin, basis = np.zeros(len(terms)), np.eye(len(terms))[:, free]
        origin[pivots], basis[pivots] = reduced[:, -1], -reduced[:, free]
        return cls(matrix, targets, free, origin, basis)

    def impose(self, unrestricted: Regression) -> Regression:
        """The regression of y − X·origin on X·basis, whose coefficients are θ."""
        x, y = unrestricted.x, unrestricted.y
        lengths = y.lengths + x.lengths @ np.abs(self.origin)
        if not lengths[0] < LARGEST_SQUARABLE:
            raise Problem("invalid_values", "The restrictions make the fitted values too large to square.")
        shifted = replace(y, values=y.values - (x.values @ self.origin)[:, None], lengths=lengths)
        names, values = [x.names[j] for j in self.free], (self.basis.T @ x.values.T).T
        combined = Columns(names, values, x.lengths @ np.abs(self.basis), np.zeros(len(names)))
        return regress(unrestricted.within, shifted, combined)

    def test(self, unrestricted: Regression, option: AnyVcov) -> Json:
        """Wald's test of the equations."""
        covariance = auxiliary_covariance(unrestricted.sandwich, option).transformed(self.matrix)
        distances = self.matrix @ unrestricted.coefficients - self.targets
        return wald_test("restrictions", distances, covariance, "the unrestricted fit gives them a singular covariance")

    def warn_of_fixed(self, terms: Sequence[str]) -> None:
        if fixed := [term for term, row in zip(terms, self.basis, strict=True) if not row.any()]:
            warn("fixed_term", f"The restrictions fix {quoted(fixed)}: there is no standard error and no test.", fixed)


def check_restrictions(equations: Sequence[str], formula: Formula, frame: Frame) -> None:
    """Refuse restrictions that are wrong whatever the rows.

    Only the rows show a category's levels, so any name that includes a level is accepted here.
    """
    regressors, nodes = formula.regressors, [left_less_right(equation) for equation in equations]
    terms = [INTERCEPT] * (regressors.intercept and not formula.effects)
    terms += [":".join(map(spell, term)) for term in regressors.terms]
    has_levels = any(is_categorical(node, frame) for term in regressors.terms for node in term)
    if has_levels:
        terms += dict.fromkeys(name for node in nodes for name in names_in(node) if "[" in name and name not in terms)
    try:
        LinearRestrictions.read(equations, terms, np.ones(len(terms)))
    except Problem as problem:
        if not (has_levels and problem.code == "unknown_term"):
            raise


def _linear_system(equations: Sequence[str], terms: Sequence[str], dropped: Sequence[str]) -> tuple[Matrix, Vector]:
    zeros, rows, targets = np.zeros(len(terms)), [], []
    for equation in equations:
        function = CoefficientFunctions([left_less_right(equation)], terms, dropped)
        if not function.is_linear:
            raise Problem(
                "invalid_request",
                f"The restriction {quoted([equation])} is not linear in the terms. Write it as a sum of multiples of "
                'them, or test it with the method "hypothesis".',
            )
        rows.append(function.jacobian(zeros)[0])
        targets.append(-function.values(zeros)[0])
        if not np.isfinite([*rows[-1], targets[-1]]).all():
            raise Problem("invalid_request", f"The restriction {quoted([equation])} holds a number that is not finite.")
    return np.array(rows), np.array(targets)


def _eliminate(system: Matrix, lengths: Vector, equations: Sequence[str]) -> tuple[Matrix, list[int]]:
    """Gauss-Jordan elimination. What cancels to rounding becomes exactly 0, so units never matter."""
    pivots, names_a_term = [], np.count_nonzero(system[:, :-1], axis=1)
    for i, row in enumerate(system):
        if not row[:-1].any():
            clash = "contradicts those before it" if row[-1] else "follows from those before it"
            fault = clash if names_a_term[i] else "holds no term"
            raise Problem("invalid_request", f"The restriction {quoted([equations[i]])} {fault}. Leave it out.")
        pivots.append(pivot := int(np.argmax(np.abs(row[:-1]) / lengths)))
        row /= row[pivot]
        others = np.setdiff1d(np.flatnonzero(system[:, pivot]), [i])
        left = system[others] - np.outer(system[others, pivot], row)
        system[others] = np.where(np.abs(left) > _CANCELLED * np.abs(system[others]), left, 0)
    return system, pivots
