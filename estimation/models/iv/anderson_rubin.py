"""The Anderson-Rubin (1949) confidence set for one endogenous coefficient, which is valid with weak instruments.

    {β : the F test of Z in the regression of y − βY on Q does not reject}

A covariance is a quadratic form in the residuals, so three of them give that of y − βY for every β. The computation
uses the angle θ, with β = center + scale·tan θ, so that infinity is an ordinary point. Stata: `weakiv`.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import lapack

from estimation.covariance.options import AnyVcov, NeweyWest
from estimation.models.iv.equation import Equation
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.tolerances import SINGULAR
from estimation.regression.least_squares import auxiliary_covariance, settled_residuals

_BISECTIONS = 56
"""Enough halvings to bring an angle to the precision of a double."""
_FINE_GRID = 180
_REAL_ROOT = 1e-4
"""Rounding can give a double root an imaginary part of about this size. A false root only adds a point to probe."""


class AndersonRubin:
    """The test as a function of β.

    y − βY is a multiple of u·cos θ − v·sin θ, where the residuals of u and v on the instruments are orthonormal.
    """

    def __init__(self, equation: Equation, option: AnyVcov) -> None:
        (stage,), reduced_form = equation.first_stages, equation.reduced_form
        self.equation, self.df = equation, equation.instruments
        self.center = float(stage.residuals @ reduced_form.residuals / stage.rss) if stage.rss else 0.0
        u = settled_residuals(equation.within, reduced_form.y, reduced_form.residuals - self.center * stage.residuals)
        errors, fitted = (
            np.stack([u, stage.residuals]),
            np.array([[-self.center, 1], [1, 0]]) @ equation.first_stage_fitted.T,
        )
        lengths = np.linalg.norm(errors, axis=1)
        lengths = np.where(lengths > 0, lengths, np.linalg.norm(fitted, axis=1))
        lengths[lengths == 0] = 1
        (u, v), self._fitted = errors / lengths[:, None], fitted / lengths[:, None]
        self.scale = float(lengths[0] / lengths[1])
        self._covariance, of_v, of_sum = (
            auxiliary_covariance(equation.moments(each), option, repair=False) for each in (u, v, u + v)
        )
        self._meats = np.stack([self._covariance.meat, self._covariance.meat + of_v.meat - of_sum.meat, of_v.meat])
        self._option, self._errors = option, (u, v)
        self._is_prewhitened = isinstance(option, NeweyWest) and option.prewhite
        self.df2 = self._covariance.df
        self._negligible = SINGULAR * max(np.abs(self._meats).max(), 1 / equation.n)

    def p_values(self, betas: Vector) -> Vector:
        return special.fdtrc(self.df, self.df2, self._statistics(np.arctan((betas - self.center) / self.scale)))

    def pieces(self, level: float) -> Matrix | None:
        """A row for each interval of the set, with its two ends. None where the test exists for no β."""
        if np.isnan(self._covariance.bread).any() or self.df > (self._covariance.most_rank or self.df):
            return None
        critical, (u, v) = special.fdtri(self.df, self.df2, level), self._fitted
        # A repair of the covariance, or prewhitening, moves the ends away from the roots, so there the grid is fine.
        is_quadratic = not (self._covariance.may_be_indefinite or self._is_prewhitened)
        grid = np.linspace(-np.pi / 2, np.pi / 2, 5 if is_quadratic else _FINE_GRID)
        grid = np.append(grid, np.arctan2(u @ v, v @ v))  # the 2SLS estimate
        if np.isinf(statistics := self._statistics(grid)).all():
            return None
        regular = grid[np.argmin(np.abs(np.log(np.abs(1 - statistics / critical))))]
        knots = np.unique(np.concatenate([grid, self._roots(critical, regular)]))
        probes = np.sort(np.concatenate([knots, (knots[1:] + knots[:-1]) / 2]))
        inside = self._statistics(probes) <= critical
        changes = np.flatnonzero(inside[1:] != inside[:-1])
        left, right = probes[changes], probes[changes + 1]
        for _ in range(_BISECTIONS if len(changes) else 0):
            middle = (left + right) / 2
            as_left = (self._statistics(middle) <= critical) == inside[changes]
            left, right = np.where(as_left, middle, left), np.where(as_left, right, middle)
        ends = self.center + self.scale * np.tan(left)
        return np.concatenate([[-np.inf] * int(inside[0]), ends, [np.inf] * int(inside[-1])]).reshape(-1, 2)

    def _roots(self, critical: float, regular: float) -> Vector:
        """The angles at which F equals the critical value, where l·critical·V − ππ′ is singular.

        That matrix is quadratic in the cotangent of the distance from `regular`, an angle at which it is not singular,
        so the roots solve a quadratic eigenvalue problem.
        """
        (u, v), z, cos, sin = self._fitted, self.equation.excluded, np.cos(regular), np.sin(regular)
        products = np.stack([np.outer(u, u), -np.outer(u, v) - np.outer(v, u), np.outer(v, v)])
        rotation = np.array(
            [_weights(regular), [-2 * cos * sin, cos**2 - sin**2, 2 * cos * sin], _weights(regular + np.pi / 2)]
        )
        square, linear, constant = np.tensordot(rotation, self.df * critical * self._meats[:, z, z] - products, 1)
        lower = np.linalg.lstsq(square, -np.hstack([constant, linear]))[0]
        cotangents = np.linalg.eigvals(np.vstack([np.eye(self.df, 2 * self.df, self.df), lower]))
        real = cotangents.real[np.abs(cotangents.imag) <= _REAL_ROOT * (1 + np.abs(cotangents) ** 2)]
        return np.arctan(np.tan(regular + np.arctan2(1, real)))

    def _statistics(self, angles: Vector) -> Vector:
        if self.df > 1 or self._is_prewhitened or self._covariance.may_be_indefinite:
            return np.array([self._statistic(angle) for angle in angles])
        # With one instrument, F is the square of a t statistic, which is computed for all angles at once.
        cos, sin, z, (u, v) = np.cos(angles), np.sin(angles), self.equation.excluded, self._fitted
        variances = self._meats[:, z, z].ravel() @ _weights(angles)
        infinite = np.full(len(angles), np.inf)
        return np.divide((cos * u - sin * v) ** 2, variances, out=infinite, where=variances > self._negligible)

    def _statistic(self, angle: float) -> float:
        """The F at an angle: infinite where its covariance is singular."""
        z, (u, v) = self.equation.excluded, self._fitted
        variance = np.einsum("m,mij->ij", _weights(angle), self._meats[:, z, z])
        if self._is_prewhitened:  # the filter is estimated from the residuals, so it differs at each β
            errors = np.cos(angle) * self._errors[0] - np.sin(angle) * self._errors[1]
            variance = auxiliary_covariance(self.equation.moments(errors), self._option).meat[z, z]
        elif self._covariance.may_be_indefinite:
            with collecting():
                whole = replace(self._covariance, meat=np.tensordot(_weights(angle), self._meats, 1)).repaired()
            variance = whole.transformed(self.equation.r[z, : z.stop]).matrix
        factor, pivots, rank, _ = lapack.dpstrf(variance, tol=self._negligible)
        if rank < self.df or not factor[0, 0] ** 2 > self._negligible:
            return np.inf
        whitened = lapack.dtrtrs(factor, (np.cos(angle) * u - np.sin(angle) * v)[pivots - 1], trans=1)[0]
        return float(whitened @ whitened) / self.df


def _weights(angle: float | Vector) -> np.ndarray:
    """The weights at each angle of the three meats: of u, of u with v, and of v."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos**2, cos * sin, sin**2])


def warn_of_shape(pieces: Matrix | None, term: str) -> None:
    """Warn where the set is unknown, empty or unbounded."""
    subject = f'The Anderson-Rubin confidence set of "{term}"'
    if pieces is None:
        warn("not_testable", f"{subject} cannot be computed, so its table has no rows: the covariance is singular.")
    elif not len(pieces):
        warn("empty_interval", f"{subject} is empty: no value fits all the instruments, so they contradict each other.")
    elif np.isinf(pieces).any():
        warn("unbounded_interval", f"{subject} is unbounded: the instruments are too weak to rule out extreme values.")
