"""The recursions of y(t) = Σ ar[i]·y(t−i) + e(t) + Σ ma[j]·e(t−j), with e of variance 1, on a series without holes."""

import numpy as np

from estimation.numerics.arrays import Indices, Matrix, OutMatrix, Vector
from estimation.numerics.jit import inner, kernel, vector_kernel

_SETTLED = 1e-9
"""The filter's gain changes by the square of this, which is below rounding."""

_FLOOR = 1e-100
"""Added to the data, so that the dying echo of a dummy never reaches the subnormal numbers, which are slow."""


@inner
def _step_up(coefficients: Vector, k: int) -> None:
    """From order k to k + 1, in place; the next partial autocorrelation stands at position k."""
    for i in range((k + 1) // 2):
        near, far = coefficients[i], coefficients[k - 1 - i]
        coefficients[i], coefficients[k - 1 - i] = near - coefficients[k] * far, far - coefficients[k] * near


@kernel
def to_partials(ar: Vector) -> Vector:
    """The partial autocorrelations of these AR coefficients. They lie between −1 and 1 if those are stationary."""
    partials = ar.copy()
    for k in range(len(ar) - 1, 0, -1):
        last = partials[k]
        for i in range((k + 1) // 2):
            near, far = partials[i], partials[k - 1 - i]
            partials[i] = (near + last * far) / ((1 - last) * (1 + last))
            partials[k - 1 - i] = (far + last * near) / ((1 - last) * (1 + last))
    return partials


@kernel
def coefficients_at(point: Vector, starts: Indices, stationary: bool) -> Vector:
    """The coefficients ar, ma, sar and sma, which lie between the `starts`, at a point of the search.

    The point holds partial autocorrelations for an MA part, and their artanh for an AR part that is to be `stationary`.
    Any other AR part stands there as it is.
    """
    coefficients = point.copy()
    for part in range(4):
        own, is_ma = coefficients[starts[part] : starts[part + 1]], part % 2 == 1
        if is_ma or stationary:
            for k in range(len(own)):
                own[k] = own[k] if is_ma else np.tanh(own[k])
                _step_up(own, k)
        for k in range(len(own) if is_ma else 0):
            own[k] = -own[k]
    return coefficients


@kernel
def multiplied_out(coefficients: Vector, starts: Indices, period: int) -> tuple[Vector, Vector]:
    """The AR and the MA coefficients of a seasonal model, one for each lag."""
    ar = _product(coefficients[: starts[1]], coefficients[starts[2] : starts[3]], period, -1.0)
    return ar, _product(coefficients[starts[1] : starts[2]], coefficients[starts[3] :], period, 1.0)


@inner
def _product(plain: Vector, seasonal: Vector, period: int, sign: float) -> Vector:
    product = np.zeros(len(plain) + period * len(seasonal))
    for i in range(len(plain)):
        product[i] = plain[i]
    for j in range(len(seasonal)):
        product[period * (j + 1) - 1] += seasonal[j]
        for i in range(len(plain)):
            product[period * (j + 1) + i] += sign * plain[i] * seasonal[j]
    return product


@kernel
def process_autocovariances(ar: Vector, ma: Vector, lags: int) -> Vector:
    """γ(0)…γ(lags): those of the AR part alone, passed through the MA part. NaN unless the process is stationary."""
    p, q, growing = len(ar), len(ma), to_partials(ar)
    pure, unexplained = np.zeros(max(lags + q, p) + 1), 1.0
    for k in range(p):
        unexplained /= (1 - growing[k]) * (1 + growing[k]) if abs(growing[k]) < 1 else np.nan
    pure[0] = unexplained
    for k in range(len(pure) - 1):
        for i in range(min(k, p)):
            pure[k + 1] += growing[i] * pure[k - i]
        if k < p:
            pure[k + 1] += growing[k] * unexplained
            unexplained *= (1 - growing[k]) * (1 + growing[k])
            _step_up(growing, k)
    gamma = np.zeros(lags + 1)
    for j in range(q + 1):
        weight = ma[j - 1] if j else 1.0
        for i in range(q - j):
            weight += ma[i] * ma[i + j]
        for k in range(lags + 1 if weight else 0):
            gamma[k] += weight * (pure[k + j] + pure[abs(k - j)] if j else pure[k])
    return gamma


@kernel
def whiten(ar: Vector, ma: Vector, columns: Matrix) -> tuple[Matrix, float, float]:
    """The exact one-step errors over their standard deviations, the log-determinant of the covariance, and γ(0).

    This is the Kalman filter in Chandrasekhar's form, which follows the one direction in which the state's covariance
    changes and not the whole matrix. Once that change has died out, the gain stays as it is. The rounding in
    γ(0) never leaves it, which matters where that is huge.
    """
    size, (count, n) = max(len(ar), len(ma), 1), columns.shape
    gamma, phi = process_autocovariances(ar, ma, size), np.zeros(size)
    cross, change, gain = np.zeros(size), np.zeros(size + 1), np.zeros(size)
    for i in range(size):
        phi[i], cross[i] = ar[i] if i < len(ar) else 0.0, gamma[i + 1]
        for j in range(i):
            cross[i] -= phi[j] * gamma[i - j]
        change[i] = cross[i]
    white, states = np.empty((count, n)), np.zeros((count, size + 1))
    variance, log_determinant = gamma[0], 0.0
    for t in range(n):
        largest, lead, ratio = 0.0, change[0], change[0] / variance
        for i in range(size):
            gain[i], largest = cross[i] / variance - phi[i], max(largest, abs(change[i]))
        stop = n if largest < _SETTLED else t + 1
        _predict(phi, gain, 1 / np.sqrt(variance), columns, t, stop, states, white)
        log_determinant += (stop - t) * np.log(variance)
        if stop == n:
            break
        for i in range(size):
            moved = phi[i] * lead + change[i + 1]
            cross[i], change[i] = cross[i] - ratio * moved, moved - ratio * cross[i]
        variance *= (1 - ratio) * (1 + ratio)
    return white, log_determinant, gamma[0]


@inner
def _predict(
    phi: Vector, gain: Vector, scale: float, columns: Matrix, start: int, stop: int, states: Matrix, white: Matrix
) -> None:
    """Run the filter over these periods with one gain."""
    for t in range(np.uint64(start), np.uint64(stop)):
        for c in range(len(columns)):
            value = columns[c, t] + _FLOOR
            error = value - states[c, 0]
            white[c, t] = scale * error
            for i in range(len(phi)):
                states[c, i] = states[c, i + 1] + phi[i] * value + gain[i] * error


@kernel
def conditional_residuals(ar: Vector, ma: Vector, columns: Matrix) -> Matrix:
    """Each column's residuals after its first `len(ar)` values, where earlier residuals count as 0."""
    p = len(ar)
    errors = np.empty((len(columns), columns.shape[1] - p))
    for t in range(errors.shape[1]):
        for c in range(len(columns)):
            error = columns[c, t + p] + _FLOOR
            for i in range(p):
                error -= ar[i] * columns[c, t + p - 1 - i]
            for j in range(min(len(ma), t)):
                error -= ma[j] * errors[c, t - 1 - j]
            errors[c, t] = error
    return errors


@vector_kernel
def orthogonalize(columns: OutMatrix) -> Matrix:
    """Replace each column by its residual on the earlier ones (modified Gram-Schmidt), and give the R of their QR."""
    count, n = columns.shape
    r = np.zeros((count, count))
    for i in range(count):
        for j in range(i, count):
            product = 0.0
            for t in range(n):
                product += columns[i, t] * columns[j, t]
            if j == i:
                r[i, i] = np.sqrt(product)
            elif r[i, i] > 1e-80:
                r[i, j], slope = product / r[i, i], product / r[i, i] ** 2
                for t in range(n):
                    columns[j, t] -= slope * columns[i, t]
    return r
