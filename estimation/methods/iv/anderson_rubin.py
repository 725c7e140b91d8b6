"""The Anderson-Rubin confidence set for one endogenous coefficient: every β that the test does not reject.

Any covariance is a quadratic form in the residuals, so three of them give that of y − βY for every β. The work goes by
the angle θ, with β = centre + scale·tan θ, for which infinity is a point like any other.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from estimation.covariance.options import AnyVcov
from estimation.methods.iv.equation import Equation
from estimation.methods.linear.regression import auxiliary_covariance, settled_residuals
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Cube, Matrix, Vector

_SINGULAR = 1e-12
_BISECTIONS = 56
_GRID = 360


class AndersonRubin:
    """y − βY is a multiple of u·cos θ − v·sin θ. The residuals of u and v on the instruments are orthonormal."""

    def __init__(self, equation: Equation, option: AnyVcov) -> None:
        (stage,), form = equation.first_stages, equation.reduced_form
        self.equation, self.df = equation, equation.instruments
        self.centre = float(stage.residuals @ form.residuals / stage.rss) if stage.rss else 0.0
        u = settled_residuals(equation.within, form.y, form.residuals - self.centre * stage.residuals)
        errors, moved = np.stack([u, stage.residuals]), np.array([[-self.centre, 1], [1, 0]]) @ equation.moved.T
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

    def p_values(self, betas: Vector) -> Vector:
        return special.fdtrc(self.df, self.df2, self._statistics(np.arctan((betas - self.centre) / self.scale)))

    def pieces(self, level: float) -> Matrix | None:
        """A row for each piece of the set, with its two ends. None where the test exists for no β."""
        if np.isnan(self._covariance.bread).any() or self.df > (self._covariance.most_rank or self.df):
            return None
        critical = special.fdtri(self.df, self.df2, level)
        probes = self._probes(critical)
        statistics = self._statistics(probes)
        if np.isinf(statistics).all():
            return None
        inside = statistics <= critical
        changes = np.flatnonzero(inside[1:] != inside[:-1])
        left, right = probes[changes], probes[changes + 1]
        for _ in range(_BISECTIONS if len(changes) else 0):
            middle = (left + right) / 2
            as_left = (self._statistics(middle) <= critical) == inside[changes]
            left, right = np.where(as_left, middle, left), np.where(as_left, right, middle)
        ends = self.centre + self.scale * np.tan(left)
        return np.concatenate([[-np.inf] * int(inside[0]), ends, [np.inf] * int(inside[-1])]).reshape(-1, 2)

    def _probes(self, critical: float) -> Vector:
        """Sorted angles, with one or more between any two ends of the set.

        An end is a root of det(l·critical·V(β) − π(β)π(β)'), a matrix that is quadratic in β. A repair of V can move
        the ends, so a grid joins in where one may happen.
        """
        (u, v), z = self._moved, self.equation.excluded
        products = np.stack([np.outer(u, u), -np.outer(u, v) - np.outer(v, u), np.outer(v, v)])
        matrices = self.df * critical * self._meats[:, z, z] - products
        constant, linear, square = matrices / (np.abs(matrices).max() or 1)
        zero, one = np.zeros_like(square), np.eye(self.df)
        roots = linalg.eigvals(np.block([[zero, one], [-constant, -linear]]), np.block([[one, zero], [zero, square]]))
        grid = np.linspace(-np.pi / 2, np.pi / 2, _GRID if self._covariance.may_be_indefinite else 2)
        knots = np.unique(np.concatenate([np.arctan(roots.real[np.isfinite(roots)]), grid]))
        two_stage = np.arctan2(u @ v, v @ v)
        return np.unique(np.concatenate([grid, (knots[1:] + knots[:-1]) / 2, [two_stage]]))

    def _statistics(self, angles: Vector) -> Vector:
        """The F at each angle: infinite where its covariance is singular."""
        cos, sin = np.cos(angles), np.sin(angles)
        variances, directions = np.linalg.eigh(self._variances(np.column_stack([cos**2, cos * sin, sin**2])))
        distances = np.einsum("ai,aij->aj", np.column_stack([cos, -sin]) @ self._moved, directions)
        regular = variances[:, 0] > _SINGULAR * np.abs(self._meats).max()
        return np.where(regular, (distances**2 / variances).mean(axis=1), np.inf)

    def _variances(self, weights: Matrix) -> Cube:
        """The covariance of the coordinates along Z̃, for each row of weights on the three meats."""
        z = self.equation.excluded
        if not self._covariance.may_be_indefinite:
            return np.einsum("am,mij->aij", weights, self._meats[:, z, z])
        with collecting():
            whole = (replace(self._covariance, meat=np.tensordot(each, self._meats, 1)) for each in weights)
            return np.array([each.repaired().transformed(self.equation.r[z, : z.stop]).matrix for each in whole])


def warn_of_shape(pieces: Matrix | None, term: str) -> None:
    subject = f'The Anderson-Rubin confidence set of "{term}"'
    if pieces is None:
        warn("not_testable", f"{subject} cannot be computed, so its table has no rows: the covariance is singular.")
    elif not len(pieces):
        warn("empty_interval", f"{subject} is empty: no value fits all the instruments, so they contradict each other.")
    elif np.isinf(pieces).any():
        warn("unbounded_interval", f"{subject} is unbounded: the instruments are too weak to rule out extreme values.")
