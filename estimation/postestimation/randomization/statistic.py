"""A fit's estimate or t statistic under other assignments of the treatment."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.errors import Problem, no_such, quoted
from estimation.language.column import Column
from estimation.language.tree import Name, names_in
from estimation.models.causal.ate.fit import AteFit
from estimation.models.linear.ols import OlsFit
from estimation.notices import collecting
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.tolerances import WELL_CONDITIONED
from estimation.regression.least_squares import Regression
from estimation.regression.linear_fit import LeastSquaresFit

_SECONDS_PER_REFIT, _SECONDS_PER_NUMBER = 1e-3, 2e-8
"""Rough costs, which only decide how many assignments make one part of the job."""


class PermutedStatistic:
    def __init__(self, fit: OlsFit | AteFit, treatment: str, term: str | None, studentized: bool) -> None:
        self.fit, self.treatment, self.studentized = fit, treatment, studentized
        self.term = term or _term_of_treatment(fit, treatment)
        if self.term not in fit.terms:
            raise Problem("unknown_term", no_such("term", self.term, fit.terms))
        self.observed = self._of(fit)
        self.first_failure: Problem | None = None

    @property
    def seconds(self) -> float:
        """A guess at the time that one assignment takes."""
        per_pass = _SECONDS_PER_NUMBER * self.fit.sample.n * (1 + len(self.fit.terms))
        return per_pass if self._regression else _SECONDS_PER_REFIT + 5 * per_pass

    def under(self, assignments: Mask) -> Vector:
        """The statistic under each assignment, or NaN where the refit fails."""
        values = self._partialled_out(assignments) if self._regression else np.full(len(assignments), np.nan)
        for j in np.flatnonzero(np.isnan(values)):
            try:
                with collecting():
                    values[j] = self._of(self._refit(assignments[j]))
            except Problem as problem:
                if problem.code == "limit_exceeded":
                    raise
                self.first_failure = self.first_failure or problem
        return values

    def _refit(self, treated: Mask) -> OlsFit | AteFit:
        """The same model in the same rows. Every term that reads the treatment is computed again."""
        sample = self.fit.sample
        column = sample.frame[self.treatment]
        values = np.array(column.values)
        values[sample.rows] = treated
        frame = sample.frame.with_column(self.treatment, Column(column.kind, values, column.missing))
        return type(self.fit)(self.fit.request, replace(sample, frame=frame, scales={}))  # type: ignore[arg-type]

    def _of(self, fit: OlsFit | AteFit) -> float:
        if self.term not in fit.terms:
            raise Problem("not_identified", f"{quoted([self.term])} is collinear with other terms.")
        position = fit.terms.index(self.term)
        value = fit.estimates[position] / (fit.covariance.std_errors[position] if self.studentized else 1)
        if np.isnan(value):
            raise Problem("not_identified", f'{quoted([self.term])} has no t statistic. Use the statistic "estimate".')
        return float(value)

    @cached_property
    def _regression(self) -> Regression | None:
        """The fit's regression, if the statistic is the slope of the treatment and no other column depends on that."""
        fit, request = self.fit, self.fit.request
        if self.studentized or not isinstance(fit, LeastSquaresFit) or getattr(request, "restrictions", None):
            return None
        if isinstance(fit, AteFit) and fit.request.chosen_estimator == "lin":
            return None
        needs = request.needs(fit.sample.frame)
        uses = [*(term for terms in needs.terms for term in terms.terms), *needs.effects, *zip(needs.numbers)]
        reading = [term for term in uses if any(self.treatment in names_in(node) for node in term)]
        is_own_term = self.term == self.treatment or isinstance(fit, AteFit)
        is_plain = reading == [(Name.of(self.treatment),)] and self.treatment in fit.regression.x.names
        return fit.regression if is_own_term and is_plain and not fit.regression.dropped else None

    @cached_property
    def _other_columns(self) -> Matrix:
        """An orthonormal basis of the regression's columns other than the treatment."""
        assert self._regression is not None
        x = self._regression.x
        return np.linalg.qr(np.delete(x.values, x.names.index(self.treatment), axis=1))[0]

    def _partialled_out(self, assignments: Mask) -> Vector:
        """All the slopes at once, by the Frisch-Waugh-Lovell theorem. A nearly collinear one is left to a refit."""
        assert self._regression is not None
        (columns,) = self._regression.within.prepare(([self.treatment] * len(assignments), assignments.T.astype(float)))
        basis, y = self._other_columns, self._regression.y.values[:, 0]
        squares = np.sum(columns.values**2, axis=0) - np.sum((basis.T @ columns.values) ** 2, axis=0)
        slopes = (y - basis @ (y @ basis)) @ columns.values / squares
        return np.where(squares > np.sqrt(WELL_CONDITIONED) * columns.lengths**2, slopes, np.nan)


def _term_of_treatment(fit: OlsFit | AteFit, treatment: str) -> str:
    """The one term that is the treatment alone, as a number or as a category."""
    if isinstance(fit, AteFit):
        return fit.terms[0]
    own = [
        regressor.name
        for regressor in fit.design.regressors
        if [names_in(piece.variable) for piece in regressor.pieces] == [[treatment]]
    ]
    if len(own) != 1:
        raise Problem(
            "unknown_term",
            f'The fit has no single term for {quoted([treatment])}. Name one of {quoted(fit.terms)} as "term".',
        )
    return own[0]
