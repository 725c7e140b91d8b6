"""From draws to the numbers that a replicate keeps: its estimates, and perhaps their standard errors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from estimation.contract.fit import Fit
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.notices import collecting
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.tolerances import LARGEST_SQUARABLE
from estimation.postestimation.resampling.estimable import estimable_terms
from estimation.postestimation.resampling.schemes import Scheme
from estimation.postestimation.resampling.shortcuts import shortcut_for

_STAND_INS = np.array([[-LARGEST_SQUARABLE], [0], [1], [LARGEST_SQUARABLE]])
"""Values tried for a term that a replicate lacks. An expression that is the same for all does not depend on it."""
_NOT_FINITE = "An expression is not finite at the estimates."


class Replicator:
    """A replicate is a row: the terms, then the `functions` of them; if `studentized`, their standard errors follow.

    What a replicate lacks is NaN.
    """

    def __init__(self, fit: Fit, scheme: Scheme, functions: CoefficientFunctions | None, studentized: bool) -> None:
        self.fit, self.scheme, self.functions, self.studentized = fit, scheme, functions, studentized
        self.shortcut = None if studentized else shortcut_for(scheme)
        with collecting():
            self.original, problem = self._row(fit)
        if problem is not None:
            raise problem

    @property
    def seconds(self) -> float:
        """Roughly how long a replicate takes. It only decides how the job is cut into parts."""
        n, k = self.fit.sample.n, len(self.fit.terms) + 1
        if self.shortcut is None:
            return 2e-3 + 1e-7 * n * k
        return 1e-5 + getattr(self.scheme, "count", n) * (4e-9 + 3e-11 * k * k) + 1e-9 * k**3

    def rows(self, draws: Sequence[Any], done: Callable[[int], None]) -> tuple[Matrix, Problem | None]:
        """A row for each draw, and the first failure."""
        rows, failure = np.full((len(draws), len(self.original)), np.nan), None
        if self.shortcut is not None:
            rows = self._with_functions(self.shortcut(draws))
        for number in np.flatnonzero(~np.isfinite(rows).all(axis=1)).tolist():
            try:
                rows[number], problem = self._row(self.scheme.refit(draws[number]))
            except Problem as refusal:
                if refusal.code == "limit_exceeded":
                    raise
                rows[number], problem = np.nan, refusal
            failure = failure or problem
            done(number + 1)
        done(len(draws))
        return rows, failure

    def _row(self, replicate: Fit) -> tuple[Vector, Problem | None]:
        """The replicate's row, and the reason why it lacks any value."""
        estimable, places = estimable_terms(self.fit, replicate), {term: j for j, term in enumerate(replicate.terms)}
        positions = [places.get(term, 0) for term in self.fit.terms]
        estimates = np.where(estimable, replicate.estimates[positions], np.nan)
        if estimable.all():
            values = self._with_functions(estimates)
            problem = None if np.isfinite(values).all() else Problem("invalid_values", _NOT_FINITE)
        else:
            tried = self._with_functions(np.where(estimable, estimates, _STAND_INS))
            values = np.where((tried == tried[0]).all(axis=0), tried[0], np.nan)
            absent = quoted(term for term in self.fit.terms if term not in places)
            problem = Problem("not_identified", f"{absent} was collinear in the rows drawn, or its level not drawn.")
        values = np.where(np.isfinite(values), values, np.nan)
        if not self.studentized:
            return values, problem
        covariance = replicate.covariance.of_terms(positions)
        std_errors = [covariance.std_errors]
        if self.functions is not None:
            jacobian = np.where(estimable, self.functions.jacobian(np.where(estimable, estimates, 1)), 0)
            std_errors.append(covariance.transformed(jacobian).std_errors)
        return np.concatenate([values, *std_errors]), problem

    def _with_functions(self, estimates: np.ndarray) -> np.ndarray:
        if self.functions is None:
            return estimates
        return np.concatenate([estimates, self.functions.values(estimates)], axis=-1)
