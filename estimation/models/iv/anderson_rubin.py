"""The Anderson-Rubin confidence set for one endogenous coefficient: every β that the test does not reject.

Any covariance is a quadratic form in the residuals, so three of them give that of y − βY for every β. The work goes by
the angle θ, with β = center + scale·tan θ, for which infinity is a point like any other.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import lapack

from estimation.covariance.options import AnyVcov
from estimation.models.iv.equation import Equation
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.regression.least_squares import auxiliary_covariance, settled_residuals

_SINGULAR = 1e-12
_BISECTIONS = 56
_FINE_GRID = 180


class AndersonRubin:
    """y − βY is a multiple of u·cos θ − v·sin θ. The residuals of u and v on the instruments are orthonormal."""

    def __init__(self, equation: Equation, option: AnyVcov) -> None:
        (stage,), form = equation.first_stages, equation.reduced_form
        self.equation, self.df = equation, equation.instruments
        self.center = float(stage.residuals @ form.residuals / stage.rss) if stage.rss else 0.0
        u = settled_residuals(equation.within, form.y, form.residuals - self.center * stage.residuals)
        errors, moved = np.stack([u, stage.residuals]), np.array([[-self.center, 1], [1, 0]]) @ equation.moved.T
        lengths = np.linalg.norm(errors, axis=1)
        lengths = np.where(lengths > 0, lengths, np.linalg.norm(moved, axis=1))
        lengths[lengths == 0] = 1
        (u, v), self._moved = errors / lengths[:, None], moved / lengths[:, None]
        self.scale = float(lengths[0] / lengths[1])
        self._covariance, of_v, of_sum = (
            auxiliary_covariance(equation.moments(each), option, repair=False) for each in (u, v, u + v)
        )
        self._meats = np.stack([self._covariance.meat, self._covariance.meat + of_v.meat - of_sum.meat, of_v.meat])
        self.df2 = self._covariance.df
        self._negligible = _SINGULAR * max(np.abs(self._meats).max(), 1 / equation.n)

    def p_values(self, betas: Vector) -> Vector:
        return special.fdtrc(self.df, self.df2, self._statistics(np.arctan((betas - self.center) / self.scale)))

    def pieces(self, level: float) -> Matrix | None:
        """A row for each piece of the set, with its two ends. None where the test exists for no β."""
        if np.isnan(self._covariance.bread).any() or self.df > (self._covariance.most_rank or self.df):
            return None
        critical, (u, v) = special.fdtri(self.df, self.df2, level), self._moved
        # A repair of the covariance moves the ends away from the roots, so there the grid is fine.
        grid = np.linspace(-np.pi / 2, np.pi / 2, _FINE_GRID if self._covariance.may_be_indefinite else 5)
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
        """The angles at which F is critical, for there l·critical·V − ππ' is singular.

        That matrix is quadratic in the cotangent of the turn from a `regular` angle, which makes an eigenvalue problem.
        """
        (u, v), z, cos, sin = self._moved, self.equation.excluded, np.cos(regular), np.sin(regular)
        products = np.stack([np.outer(u, u), -np.outer(u, v) - np.outer(v, u), np.outer(v, v)])
        turn = [_weights(regular), [-2 * cos * sin, cos**2 - sin**2, 2 * cos * sin], _weights(regular + np.pi / 2)]
        square, linear, constant = np.tensordot(turn, self.df * critical * self._meats[:, z, z] - products, 1)
        lower = np.linalg.lstsq(square, -np.hstack([constant, linear]))[0]
        cotangents = np.linalg.eigvals(np.vstack([np.eye(self.df, 2 * self.df, self.df), lower]))
        real = cotangents.real[np.abs(cotangents.imag) <= 1e-4 * (1 + np.abs(cotangents) ** 2)]
        return np.arctan(np.tan(regular + np.arctan2(1, real)))

    def _statistics(self, angles: Vector) -> Vector:
        return np.array([self._statistic(angle) for angle in angles])

    def _statistic(self, angle: float) -> float:
        """The F at an angle: infinite where its covariance is singular."""
        z, (u, v) = self.equation.excluded, self._moved
        variance = np.einsum("m,mij->ij", _weights(angle), self._meats[:, z, z])
        if self._covariance.may_be_indefinite:
            with collecting():
                whole = replace(self._covariance, meat=np.tensordot(_weights(angle), self._meats, 1)).repaired()
            variance = whole.transformed(self.equation.r[z, : z.stop]).matrix
        factor, pivots, rank, _ = lapack.dpstrf(variance, tol=self._negligible)
        if rank < self.df or not factor[0, 0] ** 2 > self._negligible:
            return np.inf
        whitened = lapack.dtrtrs(factor, (np.cos(angle) * u - np.sin(angle) * v)[pivots - 1], trans=1)[0]
        return float(whitened @ whitened) / self.df


def _weights(angle: float) -> list[float]:
    """Of the meats of u, of u with v, and of v."""
    cos, sin = np.cos(angle), np.sin(angle)
    return [cos**2, cos * sin, sin**2]


def warn_of_shape(pieces: Matrix | None, term: str) -> None:
    subject = f'The Anderson-Rubin confidence set of "{term}"'
    if pieces is None:
        warn("not_testable", f"{subject} cannot be computed, so its table has no rows: the covariance is singular.")
    elif not len(pieces):
        warn("empty_interval", f"{subject} is empty: no value fits all the instruments, so they contradict each other.")
    elif np.isinf(pieces).any():
        warn("unbounded_interval", f"{subject} is unbounded: the instruments are too weak to rule out extreme values.")
