"""The wild restricted efficient (WRE) bootstrap for two-stage least squares (Davidson and MacKinnon, 2010).

    y* = X*β₀ + v·u        X* = QΠ + v·U

β₀ and u are the estimates and residuals under the null. Π comes from a first stage that also includes u, and
U = X − QΠ. Each cluster's weight v multiplies both errors, so every replicate re-estimates both stages and keeps the
endogeneity. The test holds its size with weak instruments too. Stata: `boottest` after `ivregress 2sls`.

A replicate's t statistic is computed exactly at the request's null and at a grid of others, and is interpolated in
between for the interval.
"""

import numpy as np

from estimation.covariance.clustered import cluster_factor
from estimation.limits import require_memory
from estimation.models.iv.iv import IvFit
from estimation.numerics.arrays import Cube, Matrix, Vector, side_by_side
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import TINY
from estimation.postestimation.resampling.cluster_totals import ClusterTotals

_DISTANCES = np.concatenate([np.arange(0, 5, 0.25), np.geomspace(5, 20, 9), np.geomspace(30, 2**17, 8)])
"""The nulls of the grid, in standard errors on each side of the estimate."""
_TIE = 1 - 1e-6
"""A replicate whose |t*| is at least this share of |t| ties with it."""


class WildClusterIv:
    """A null is given by t, the distance of the estimate from it in standard errors.

    Exogenous regressors that the restriction leaves out are partialled out first. All the errors under all the nulls
    are combinations of a few columns E, so a replicate needs only each cluster's cross-products of Q with those.
    """

    def __init__(self, fit: IvFit, restriction: Vector, std_error: float, t: float, clusters: Groups) -> None:
        equation, sandwich = fit.equation, fit.sandwich
        exogenous = len(equation.exogenous)
        partialled = np.flatnonzero(restriction[:exogenous] == 0)
        order = [*partialled, *np.setdiff1d(np.arange(len(equation.q.names)), partialled)]
        controls, q = np.split(np.linalg.qr(equation.q.values[:, order])[0], [len(partialled)], axis=1)
        x = np.delete(equation.x.values, partialled, axis=1)
        x -= controls @ (controls.T @ x)
        self._restriction = np.delete(restriction, partialled) / std_error
        self._factor = cluster_factor(sandwich, [clusters])
        self._nulls = np.unique([*-_DISTANCES, *_DISTANCES, t])
        errors = self._impose_nulls(q, x, sandwich.scores.errors, len(equation.endogenous.names))

        self.width = len(self._nulls)
        pairs = q.shape[1] * (errors.shape[1] + q.shape[1])
        self.numbers_per_replicate = pairs * max(self.width, clusters.count) // 16
        require_memory(pairs * clusters.count * min(clusters.count, 256), "the wild bootstrap of these instruments")
        totals = ClusterTotals(clusters, controls, np.eye(len(partialled)), sandwich.absorbed)
        self._with_errors = np.stack([clusters.sum(errors, column) for column in q.T], axis=1)
        self._with_instruments = np.stack([clusters.sum(q, column) for column in q.T], axis=1)
        self._with_residuals = [[totals.of_residuals(a, u) for u in errors.T] for a in q.T]

    def _impose_nulls(self, q: Matrix, x: Matrix, e: Vector, endogenous: int) -> Matrix:
        """Set Π and the coefficients of u and U on E for each null, and return E.

        With P the projection on Q, u = e + t·h for a fixed h, and U = (I − P)X + (Pu)γ', where γ is the coefficient of
        u in the first stage.
        """
        t, first_stage = self._nulls, q.T @ x
        direction = np.linalg.solve(first_stage.T @ first_stage, self._restriction)
        structural = side_by_side(e, x @ direction / (self._restriction @ direction))
        on_q, v = q.T @ structural, x[:, -endogenous:] - q @ first_stage[:, -endogenous:]
        unexplained, mix = structural - q @ on_q, np.column_stack([np.ones(len(t)), t])
        squares = np.einsum("na,ab,nb->n", mix, unexplained.T @ unexplained, mix)
        gamma = np.zeros((len(t), x.shape[1]))
        gamma[:, -endogenous:] = mix @ (unexplained.T @ v) / np.maximum(squares, TINY)[:, None]
        self._pi = first_stage - (mix @ on_q.T)[:, :, None] * gamma[:, None, :]
        self._structural = np.pad(mix, ((0, 0), (0, 2 + endogenous)))
        self._first_stage = np.zeros((len(t), 4 + endogenous, x.shape[1]))
        self._first_stage[:, 2:4] = mix[:, :, None] * gamma[:, None, :]
        self._first_stage[:, 4:, -endogenous:] = np.eye(endogenous)
        return side_by_side(structural, q @ on_q, v)

    def replicates(self, weights: Matrix) -> Matrix:
        """A row for each column of weights: its t statistic under each null."""
        moments = np.einsum("gb,gle->ble", weights, self._with_errors, optimize=True)
        x_on_q = self._pi + np.einsum("ble,nek->bnlk", moments, self._first_stage, optimize=True)
        u_on_q = np.einsum("ble,ne->bnl", moments, self._structural, optimize=True)
        inverse = _inverses(np.einsum("bnlj,bnlk->bnjk", x_on_q, x_on_q))
        error = np.einsum("bnjk,bnk->bnj", inverse, np.einsum("bnlk,bnl->bnk", x_on_q, u_on_q))
        contrast = np.einsum("bnlk,bnk->bnl", x_on_q, inverse @ self._restriction)
        # The replicate's residuals, as coefficients on the weighted errors and on the instruments.
        on_errors = self._structural - np.einsum("nek,bnk->bne", self._first_stage, error)
        residuals = np.concatenate([on_errors, -np.einsum("nlk,bnk->bnl", self._pi, error)], axis=2)
        products = (contrast[..., None] * residuals[:, :, None, :]).reshape(*error.shape[:2], -1)
        scores = products @ self._cluster_products(weights).transpose(0, 2, 1)
        return error @ self._restriction / np.sqrt(self._factor * np.einsum("bng,bng->bn", scores, scores))

    def _cluster_products(self, weights: Matrix) -> Cube:
        """For each replicate, a row for each cluster. Many rows are reduced to a triangle of equal cross-products."""
        errors = np.array([[apply(weights) for apply in row] for row in self._with_residuals]).transpose(3, 2, 0, 1)
        instruments = np.broadcast_to(self._with_instruments, (len(errors), *self._with_instruments.shape))
        products = np.concatenate([errors, instruments], axis=3).reshape(*errors.shape[:2], -1)
        return np.asarray(np.linalg.qr(products, mode="r")) if products.shape[1] > products.shape[2] else products

    def t_statistics(self, kept: Matrix, t: float) -> Vector:
        """Under the null that puts the sample's statistic at t. `kept` has a column for each replicate."""
        above = int(np.searchsorted(self._nulls, t).clip(1, len(self._nulls) - 1))
        share = (t - self._nulls[above - 1]) / (self._nulls[above] - self._nulls[above - 1])
        return (1 - share) * kept[above - 1] + share * kept[above]

    def p_value(self, kept: Matrix, t: float) -> float:
        """The share of replicates with |t*| ≥ |t|. Ties count, as do replicates that identify nothing."""
        return 1 - float(np.mean(np.abs(self.t_statistics(kept, t)) < _TIE * abs(t)))


def _inverses(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices, hermitian=True)
