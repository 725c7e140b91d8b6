"""The regressions' log-likelihoods, made cheap: a sampler asks for them tens of thousands of times."""

import numpy as np

from estimation.numerics.arrays import Cube, Matrix, Vector
from estimation.numerics.glm.families import LOGIT, Family
from estimation.numerics.jit import unchecked, vector_kernel
from estimation.numerics.linalg.least_squares import triangular_factor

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


class GlmLikelihood:
    def __init__(self, family: Family, x: Matrix, y: Vector) -> None:
        self.family, self.x, self.y = family, x, y

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        values, scores, _ = self.family.derivatives(self.y, self.x @ point)
        return float(values.sum()), scores @ self.x

    def root(self, point: Vector) -> Matrix:
        return triangular_factor(self.x * np.sqrt(self.family.derivatives(self.y, self.x @ point).curvature)[:, None])


class LogitLikelihood(GlmLikelihood):
    """The rows are signed by their outcomes and laid out in blocks, with columns in fours.

    Zeros fill the gaps, which only adds a constant.
    """

    def __init__(self, x: Matrix, y: Vector) -> None:
        super().__init__(LOGIT, x, y)
        signed = np.pad(x * LOGIT.signs(y)[:, None], ((0, -len(x) % _BLOCK), (0, -x.shape[1] % 4)))
        self._blocks = np.ascontiguousarray(signed.reshape(-1, _BLOCK, signed.shape[1]).transpose(0, 2, 1))
        self._kernel = unchecked(_logit)

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        return self._kernel(self._blocks, point)


@vector_kernel
def _logit(blocks: Cube, point: Vector) -> tuple[float, Vector]:
    """Written for vector instructions: exp(−|η|) is a series raised to the 64th power, and a block takes one log.

    Beyond |η| = 40 it stays at 4e-18, which is less than any sum here can tell from 0.
    """
    width = blocks.shape[1]
    value, b, gradient, work = 0.0, np.zeros(width), np.zeros(width), np.empty(_BLOCK)
    for j in range(len(point)):
        b[j] = point[j]
    for number in range(len(blocks)):
        x = blocks[number]
        for i in range(_BLOCK):
            work[i] = 0.0
        for j in range(0, width, 4):
            b0, b1, b2, b3, x0, x1, x2, x3 = b[j], b[j + 1], b[j + 2], b[j + 3], x[j], x[j + 1], x[j + 2], x[j + 3]
            for i in range(len(work)):
                work[i] += b0 * x0[i] + b1 * x1[i] + b2 * x2[i] + b3 * x3[i]
        product = 1.0
        for i in range(len(work)):
            margin, size = work[i], abs(work[i])
            t = (size if size < 40 else 40.0) * (-1 / 64)
            t2 = t * t
            odds = 1 / 40320 + t * (1 / 362880) + t2 * (1 / 3628800 + t * (1 / 39916800))
            odds = 1 / 24 + t * (1 / 120) + t2 * (1 / 720 + t * (1 / 5040)) + t2 * t2 * odds
            odds = 1 + t + t2 * (1 / 2 + t * (1 / 6)) + t2 * t2 * odds
            for _ in range(6):
                odds *= odds
            product *= 1 + odds
            value += 0.0 if margin > 0 else margin
            work[i] = (odds if margin > 0 else 1.0) / (1 + odds)
        value -= np.log(product)
        for j in range(0, width, 4):
            g0, g1, g2, g3, x0, x1, x2, x3 = 0.0, 0.0, 0.0, 0.0, x[j], x[j + 1], x[j + 2], x[j + 3]
            for i in range(len(work)):
                g0, g1, g2, g3 = g0 + work[i] * x0[i], g1 + work[i] * x1[i], g2 + work[i] * x2[i], g3 + work[i] * x3[i]
            for k, total in enumerate((g0, g1, g2, g3)):
                gradient[j + k] += total
    return value, gradient[: len(point)]
