"""The regressions' log-likelihoods, made cheap: a sampler asks for them tens of thousands of times."""

import numpy as np

from estimation.numerics.arrays import Cube, Matrix, Vector
from estimation.numerics.families import LOGIT, Family
from estimation.numerics.jit import unchecked, vector_kernel
from estimation.numerics.least_squares import triangular_factor

_BLOCK = 256
"""Rows that stay in the fastest cache. A product of so many factors of at most 2 does not overflow."""


class GaussianLikelihood:
    """In the coefficients and then σ. The rows enter only through X = QR and the least-squares fit."""

    def __init__(self, r: Matrix, fitted: Vector, rss: float, n: int) -> None:
        self.r, self.fitted, self.rss, self.n = np.ascontiguousarray(r), fitted, rss, n

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        sigma, gap, gradient = point[-1], self.r.dot(self.fitted - point[:-1]), np.empty(len(point))
        squares = (self.rss + gap.dot(gap)) / sigma**2
        gradient[:-1], gradient[-1] = gap.dot(self.r) / sigma**2, (squares - self.n) / sigma
        return float(-self.n * np.log(sigma) - squares / 2), gradient

    def root(self, point: Vector) -> Matrix:
        root = np.pad(self.r, (0, 1))
        root[-1, -1] = np.sqrt(2 * self.n)
        return root / point[-1]


class IndexLikelihood:
    def __init__(self, family: Family, x: Matrix, y: Vector) -> None:
        self.family, self.x, self.y = family, x, y

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        values, scores, _ = self.family.derivatives(self.y, self.x @ point)
        return float(values.sum()), scores @ self.x

    def root(self, point: Vector) -> Matrix:
        return triangular_factor(self.x * np.sqrt(self.family.derivatives(self.y, self.x @ point).curvature)[:, None])


class LogitLikelihood(IndexLikelihood):
    """The rows are signed by their outcomes and laid out in blocks. Rows of zeros fill the last, and add a constant."""

    def __init__(self, x: Matrix, y: Vector) -> None:
        super().__init__(LOGIT, x, y)
        signed = np.pad(x * LOGIT.signs(y)[:, None], ((0, -len(x) % _BLOCK), (0, 0)))
        self._blocks = np.ascontiguousarray(signed.reshape(-1, _BLOCK, x.shape[1]).transpose(0, 2, 1))
        self._kernel = unchecked(_logit)

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        return self._kernel(self._blocks, point)


@vector_kernel
def _logit(blocks: Cube, point: Vector) -> tuple[float, Vector]:
    """Written for vector instructions: exp(−|η|) is a series raised to the 64th power, and a block takes one log.

    Beyond |η| = 40 it stays at 4e-18, which is less than any sum here can tell from 0.
    """
    value, gradient, work = 0.0, np.zeros(len(point)), np.empty(_BLOCK)
    for block in blocks:
        work[:] = 0.0
        for j in range(len(point)):
            coefficient = point[j]
            for i in range(_BLOCK):
                work[i] += coefficient * block[j, i]
        product = 1.0
        for i in range(_BLOCK):
            margin = work[i]
            t = -min(abs(margin), 40.0) / 64
            odds = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800 + t / 39916800))
            odds = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * odds)))
            odds = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * odds)))
            for _ in range(6):
                odds *= odds
            product *= 1 + odds
            value += 0.0 if margin > 0 else margin
            work[i] = (odds if margin > 0 else 1.0) / (1 + odds)
        value -= np.log(product)
        for j in range(len(point)):
            total = 0.0
            for i in range(_BLOCK):
                total += work[i] * block[j, i]
            gradient[j] += total
    return value, gradient
