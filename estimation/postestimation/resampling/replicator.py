"""From draws to the numbers that a replicate keeps: its estimates, and perhaps their standard errors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from estimation.contract.fit import Fit
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.notices import collecting
from estimation.numerics.arrays import Matrix, Vector
from estimation.postestimation.resampling.schemes import Scheme
from estimation.postestimation.resampling.shortcuts import shortcut_for


class Replicator:
    """A replicate is a row: the terms, then the `functions` of them; if `studentized`, their standard errors follow."""

    def __init__(self, fit: Fit, scheme: Scheme, functions: CoefficientFunctions | None, studentized: bool) -> None:
        self.fit, self.scheme, self.functions, self.studentized = fit, scheme, functions, studentized
        self.shortcut = None if studentized else shortcut_for(scheme)
        with collecting():
            self.original = self._row(fit)

    @property
    def seconds(self) -> float:
        """Roughly how long a replicate takes."""
        n, k = self.fit.sample.n, len(self.fit.terms) + 1
        if self.shortcut is None:
            return 2e-3 + 1e-7 * n * k
        return 1e-5 + getattr(self.scheme, "count", n) * (4e-9 + 3e-11 * k * k) + 1e-9 * k**3

    def rows(self, draws: Sequence[Any], done: Callable[[int], None]) -> tuple[Matrix, Problem | None]:
        """A row for each draw, NaN where it failed, and the first failure."""
        rows, failure = np.full((len(draws), len(self.original)), np.nan), None
        if self.shortcut is not None:
            rows = self._extended(self.shortcut(draws))
        for number in np.flatnonzero(~np.isfinite(rows).all(axis=1)).tolist():
            try:
                rows[number] = self._row(self.scheme.refit(draws[number]))
            except Problem as problem:
                if problem.code == "limit_exceeded":
                    raise
                rows[number], failure = np.nan, failure or problem
            done(number + 1)
        done(len(draws))
        return rows, failure

    def _row(self, fit: Fit) -> Vector:
        places = {term: j for j, term in enumerate(fit.terms)}
        if lacking := [term for term in self.fit.terms if term not in places]:
            raise Problem(
                "not_identified", f"{quoted(lacking)} was collinear in the rows drawn, or its level not drawn."
            )
        positions = [places[term] for term in self.fit.terms]
        values = self._extended(fit.estimates[positions])
        if not np.isfinite(values).all():
            raise Problem("invalid_values", "An expression is not finite at the estimates.")
        if not self.studentized:
            return values
        return np.concatenate([values, self._std_errors(fit.estimates[positions], fit.covariance.of_terms(positions))])

    def _extended(self, estimates: np.ndarray) -> np.ndarray:
        if self.functions is None:
            return estimates
        return np.concatenate([estimates, self.functions.values(estimates)], axis=-1)

    def _std_errors(self, estimates: Vector, covariance: Covariance) -> Vector:
        if self.functions is None:
            return covariance.std_errors
        return np.concatenate(
            [covariance.std_errors, covariance.transformed(self.functions.jacobian(estimates)).std_errors]
        )
