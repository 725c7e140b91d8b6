"""Nonlinear least squares within bounds, by the trust-region form of Levenberg-Marquardt (Moré, 1978).

The ARIMA and ETS likelihoods are sums of squares, and their searches try many starts on short series. MINPACK, behind
`scipy.optimize.leastsq`, has no bounds and calls back into Python for every evaluation, which costs several times the
evaluation itself. Here the function takes a point and its forward differences in one call.
"""

from collections.abc import Callable, Sequence
from math import dist

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.jit import inner, kernel, unchecked, vector_kernel

Residuals = Callable[[Matrix], Matrix]
"""Takes a row for each point, and gives a row of residuals for each. NaN rules a point out."""

_DIFFERENCE = 1e-6
"""The step of the forward differences. The coordinates must be scaled so that 1 is a large change."""
_FIRST_RADIUS = 0.5
_LEAST_RADIUS = 1e-9
_SAME_BASIN = 0.05
"""Two minima are hardly ever this close, and the steps that remain would be half of a search's."""
_LEAST_DAMPING = 1e-12
"""Relative to the trace of J′J. It keeps a singular J′J factorable."""


def minimize_squares(
    residuals: Residuals,
    start: Vector,
    low: Vector,
    high: Vector,
    tolerance: float,
    max_iterations: int = 60,
    found: Sequence[tuple[float, Vector]] = (),
) -> tuple[float, Vector]:
    """The least sum of squares that the search reaches, and its point. The sum is infinite if the start has none.

    The search stops when neither the actual nor the predicted reduction exceeds the share `tolerance` of the sum.
    It also stops when it comes close to a lower minimum that an earlier search has `found`, and then gives that.
    """
    gram, step_from = unchecked(_gram), unchecked(_trust_region_step)
    points, _, _ = step_from(start, np.zeros((len(start) + 1, len(start) + 1)), low, high, _FIRST_RADIUS)
    point, radius = points[0], _FIRST_RADIUS
    squares, products = gram(residuals(points))
    for _ in range(max_iterations if 0 < squares < np.inf else 0):
        points, length, predicted = step_from(point, products, low, high, radius)
        trial_squares, trial_products = gram(residuals(points))
        actual = squares - trial_squares
        if actual <= 0.25 * predicted or predicted <= 0:
            radius = min(radius, length) * (0.5 if actual >= 0 else 0.25)
        elif actual >= 0.75 * predicted or length < 0.9 * radius:
            radius = 2 * length
        if actual > 0:
            point, squares, products = points[0], trial_squares, trial_products
            for minimum in found:
                if minimum[0] <= squares and dist(minimum[1].tolist(), point.tolist()) < _SAME_BASIN:
                    return minimum
        if radius < _LEAST_RADIUS or (abs(actual) <= tolerance * squares and 0 <= predicted <= tolerance * squares):
            break
    return squares, point


@vector_kernel
def _gram(residuals: Matrix) -> tuple[float, Matrix]:
    """The sum of squares r′r, and the cross products of [r J], from the residuals at a point and at its differences."""
    size, n = residuals.shape
    columns, products, total = np.empty((size, n)), np.empty((size, size)), 0.0
    for i in range(size):
        for t in range(n):
            columns[i, t] = (residuals[i, t] - residuals[0, t]) * (1 / _DIFFERENCE) if i else residuals[0, t]
        for j in range(i + 1):
            product = 0.0
            for t in range(n):
                product += columns[i, t] * columns[j, t]
            products[i, j] = products[j, i] = product
        total += products[i, i]
    return (products[0, 0] if total < np.inf else np.inf), products


@kernel
def _trust_region_step(
    point: Vector, products: Matrix, low: Vector, high: Vector, radius: float
) -> tuple[Matrix, float, float]:
    """The next point above its forward differences, the length of the step, and the predicted reduction.

    A coordinate that would cross a bound is held there, and the step is solved again for the others.
    """
    k = len(point)
    points, step, free = np.empty((k + 1, k)), np.zeros(k), np.zeros(k)
    for i in range(k):
        slope = products[0, i + 1]
        free[i] = not ((point[i] <= low[i] and slope > 0) or (point[i] >= high[i] and slope < 0))
        points[0, i] = point[i]
    crossed = True
    while crossed:
        _damped_solve(products, free, step, radius)
        crossed = False
        for i in range(k):
            if free[i]:
                points[0, i] = min(max(point[i] + step[i], low[i]), high[i])
                if point[i] + step[i] < low[i] or point[i] + step[i] > high[i]:
                    free[i], step[i], crossed = 0.0, points[0, i] - point[i], True
    length, predicted = 0.0, 0.0
    for i in range(k):
        length += step[i] ** 2
        predicted -= 2 * products[0, i + 1] * step[i]
        for j in range(k):
            predicted -= step[i] * products[i + 1, j + 1] * step[j]
            points[i + 1, j] = points[0, j] + _DIFFERENCE * (i == j)
    return points, np.sqrt(length), predicted


@inner
def _damped_solve(products: Matrix, free: Vector, step: Vector, radius: float) -> None:
    """Solve (J′J + λI)·step = −J′r for the free coordinates, raising λ by Newton's method until the step fits."""
    k = len(step)
    factor, work, damping = np.zeros((k, k)), np.zeros(k), 1e-100
    for i in range(k):
        damping += _LEAST_DAMPING * products[i + 1, i + 1]
    for _ in range(20):
        for i in range(k):  # Cholesky and the forward substitution, with rows of the identity for held coordinates
            total = -products[0, i + 1]
            for j in range(k):
                total -= (1 - free[j]) * products[i + 1, j + 1] * step[j]
            for j in range(i + 1):
                entry = free[i] * free[j] * products[i + 1, j + 1]
                for m in range(j):
                    entry -= factor[i, m] * factor[j, m]
                if j < i:
                    factor[i, j] = entry / factor[j, j]
                    total -= factor[i, j] * work[j]
                else:
                    factor[i, i] = np.sqrt(max(entry, 0.0) + damping) if free[i] else 1.0
            work[i] = free[i] * total / factor[i, i]
        length, slope = 0.0, 0.0
        for i in range(k - 1, -1, -1):
            for j in range(i + 1, k):
                work[i] -= factor[j, i] * work[j]
            work[i] /= factor[i, i]
            length += work[i] ** 2
            if free[i]:
                step[i] = work[i]
        if not length > (1.1 * radius) ** 2:
            return
        for i in range(k):
            for j in range(i):
                work[i] -= factor[i, j] * work[j]
            work[i] /= factor[i, i]
            slope += work[i] ** 2
        damping += length / slope * (np.sqrt(length) / radius - 1)
