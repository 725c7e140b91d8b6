"""The compiled recursions of y(t) = Σ ar[i]·y(t−i) + e(t) + Σ ma[j]·e(t−j), where e has variance 1.

Three filters turn a series into one-step errors:

- `whiten` is the Kalman filter in Chandrasekhar's form (Morf, Sidhu and Kailath, 1974), for a series without holes.
- `conditional_residuals` sets the errors before the first period to 0, for conditional least squares.
- `one_step_predictions` is the full Kalman filter with an exact diffuse start (Durbin and Koopman, 2012, chapter 5),
  for series with holes, for AR roots near 1, and for forecasts.

They share a file because numba's cache does not notice changes in other files.
"""

import numpy as np

from estimation.numerics.arrays import Indices, Matrix, OutMatrix, Vector
from estimation.numerics.jit import inlined, inner, kernel, vector_kernel

_STEADY_GAIN = 1e-9
"""Chandrasekhar's gain changes by the square of this, which is below rounding."""

_STEADY_COVARIANCE = 1e-15
"""The full filter has reached its steady state when no variance changes by more than this share: rounding."""

_DIFFUSE = 1e-9
"""A larger diffuse variance is real. Its exact values are of order 1 or are 0."""

_FLOOR = 1e-100
"""Added to the data, so that the decaying response to a dummy never reaches the subnormal numbers, which are slow."""

_VANISHED = 1e-80
"""A whitened column with a smaller norm holds only `_FLOOR`."""


@inner
def _step_up(coefficients: Vector, k: int) -> None:
    """One step of the Durbin-Levinson recursion, in place. Position k holds the next partial autocorrelation."""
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
    """The coefficients at a point of the search. The factors ar, ma, sar and sma begin at the `starts`.

    As in Jones (1980), the point holds the partial autocorrelations of an MA factor, and their artanh for an AR factor
    that must be `stationary`. Otherwise it holds the AR coefficients themselves.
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

    The change in the state's covariance has rank 1, so the filter updates one vector and not a matrix. Once that
    change has decayed, the gain is constant. Rounding error in γ(0) never decays, so a huge γ(0) costs digits.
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
    variance, log_determinant, product = gamma[0], 0.0, 1.0
    for t in range(n):
        largest, lead, ratio = 0.0, change[0], change[0] / variance
        for i in range(size):
            gain[i], largest = cross[i] / variance - phi[i], max(largest, abs(change[i]))
        stop = n if largest < _STEADY_GAIN else t + 1
        _predict(phi, gain, 1 / np.sqrt(variance), columns, t, stop, states, white)
        if stop == n:
            log_determinant += np.log(product) + (stop - t) * np.log(variance)
            break
        product *= variance  # one logarithm for many periods
        if not 0.5 < product < 1e100:
            log_determinant, product = log_determinant + np.log(product), 1.0
        for i in range(size):
            moved = phi[i] * lead + change[i + 1]
            cross[i], change[i] = cross[i] - ratio * moved, moved - ratio * cross[i]
        variance *= (1 - ratio) * (1 + ratio)
    return white, log_determinant, gamma[0]


@inlined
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
            elif r[i, i] > _VANISHED:
                r[i, j], slope = product / r[i, i], product / r[i, i] ** 2
                for t in range(n):
                    columns[j, t] -= slope * columns[i, t]
    return r


@kernel
def scaled_errors(
    points: Matrix, angles: bool, starts: Indices, period: int, exact: bool, columns: Matrix
) -> tuple[Matrix, float]:
    """A row of one-step errors for each point of the search, and the largest γ(0) among the points.

    The errors are those of the last column, net of the others. They are multiplied by the 2n-th root of the determinant
    of their covariance, so that the likelihood depends on their sum of squares alone (Ansley, 1979).
    With `angles`, the points hold the arcsines of their MA coordinates.
    """
    n = columns.shape[1] - (0 if exact else starts[1] + period * (starts[3] - starts[2]))
    errors, largest = np.empty((len(points), n)), 0.0
    point = np.empty(points.shape[1])
    for row in range(len(points)):
        for j in range(len(point)):
            is_ma = starts[1] <= j < starts[2] or j >= starts[3]
            point[j] = np.sin(points[row, j]) if angles and is_ma else points[row, j]
        ar, ma = multiplied_out(coefficients_at(point, starts, exact), starts, period)
        if exact:
            white, log_determinant, variance = whiten(ar, ma, columns)
        else:
            white, log_determinant, variance = conditional_residuals(ar, ma, columns), 0.0, 0.0
        if len(white) > 1:
            orthogonalize(white)
        scale, largest = np.exp(log_determinant / (2 * n)), max(largest, variance)
        for t in range(n):
            errors[row, t] = scale * white[len(white) - 1, t]
    return errors, largest


def state_form(ar: Vector, ma: Vector) -> tuple[Vector, Vector, Matrix]:
    """φ and θ of α(t+1)[i] = φ[i]·α(t)[0] + α(t)[i+1] + θ[i]·e(t+1), and the stationary covariance of α."""
    size = max(len(ar), len(ma) + 1)
    phi, theta = np.zeros(size), np.zeros(size)
    phi[: len(ar)], theta[0], theta[1 : len(ma) + 1] = ar, 1.0, ma
    return phi, theta, _stationary_covariance(phi, theta, process_autocovariances(ar, ma, size))


def one_step_predictions(ar: Vector, ma: Vector, carry: Vector, columns: Matrix) -> tuple[Matrix, Vector]:
    """Each value's mean and variance given the observed ones before it. The variance is infinite while none is known.

    The levels are y(t) = Σ carry[i]·y(t−i) + the ARMA process. A NaN in the last column makes a hole in all.

    The state is that of the ARMA part, whose first entry is the differenced value, followed by the latest levels,
    oldest first. The levels before the first period are diffuse. A spare last entry takes the new level, so that the
    transition is a shift of all entries by one, plus the AR terms.
    """
    phi, theta, start = state_form(ar, ma)
    levels, weights = np.zeros(len(carry)), np.concatenate([[1.0], np.zeros(len(phi) - 1), carry[::-1]])
    return _kalman_filter(np.concatenate([phi, levels]), np.concatenate([theta, levels]), weights, start, columns)


@kernel
def _stationary_covariance(phi: Vector, theta: Vector, gamma: Vector) -> Matrix:
    size = len(phi)
    first, covariance = np.zeros(size + 1), np.zeros((size, size))
    for i in range(size):
        first[i] = gamma[i]
        for j in range(i):
            first[i] -= phi[j] * gamma[i - 1 - j]
    for i in range(size - 1, -1, -1):
        for j in range(size - 1, i - 1, -1):
            own = phi[i] * (phi[j] * gamma[0] + first[j + 1]) + phi[j] * first[i + 1] + theta[i] * theta[j]
            covariance[i, j] = covariance[j, i] = own + (covariance[i + 1, j + 1] if j + 1 < size else 0.0)
    return covariance


@kernel
def _kalman_filter(
    phi: Vector, theta: Vector, weights: Vector, start: Matrix, columns: Matrix
) -> tuple[Matrix, Vector]:
    """The level is `weights` times the state, and `start` is the covariance of the ARMA part."""
    (count, n), size, oldest = columns.shape, len(phi), len(start)
    means, variances, states = np.empty((count, n)), np.empty(n), np.zeros((count, size + 1))
    known, diffuse = np.zeros((size + 1, size + 1)), np.zeros((size + 1, size + 1))
    gain, no_shock, scratch = np.zeros(size + 1), np.zeros(size), np.zeros((3, size))
    for i in range(oldest):
        for j in range(oldest):
            known[i, j] = start[i, j]
    for i in range(oldest, size):
        diffuse[i, i] = 1.0
    unknown, settled, variance, unbounded = size - oldest, False, 0.0, 0.0
    for t in range(n):
        observed = not np.isnan(columns[count - 1, t])
        if not (settled := settled and observed):
            variance = _add_level(known, weights)
            unbounded = _add_level(diffuse, weights) if unknown else 0.0
            for i in range(size + 1):
                share = diffuse[size, i] / unbounded if unbounded > _DIFFUSE else known[size, i] / variance
                gain[i] = share if observed else 0.0
            change = _advance(known, gain, phi, theta, oldest, scratch)
            settled = change <= _STEADY_COVARIANCE * variance and observed and not unknown
            if unknown:
                _advance(diffuse, gain if unbounded > _DIFFUSE else 0 * gain, phi, no_shock, oldest, scratch)
                unknown -= observed and unbounded > _DIFFUSE
        variances[t] = np.inf if unbounded > _DIFFUSE else variance
        for c in range(count):
            mean = states[c, 0]
            for i in range(oldest, size):
                mean += weights[i] * states[c, i]
            error = columns[c, t] - mean if observed else 0.0
            means[c, t], states[c, size], first = mean, mean, states[c, 0] + gain[0] * error
            for i in range(size):
                states[c, i] = phi[i] * first + (i + 1 != oldest) * (states[c, i + 1] + gain[i + 1] * error)
    return means, variances


@inner
def _add_level(covariance: Matrix, weights: Vector) -> float:
    """Fill the spare row with the level's covariances, and give its variance."""
    size = len(weights)
    for j in range(size + 1):
        covariance[size, j] = 0.0
    for i in range(size):
        for j in range(size if weights[i] else 0):
            covariance[size, j] += weights[i] * covariance[i, j]
    for j in range(size):
        covariance[j, size] = covariance[size, j]
        covariance[size, size] += weights[j] * covariance[size, j]
    return covariance[size, size]


@inner
def _advance(covariance: Matrix, gain: Vector, phi: Vector, theta: Vector, oldest: int, scratch: Matrix) -> float:
    """P becomes T(P + gh′ + hg′)T′ + θθ′, in one pass that keeps it exactly symmetric. Gives the largest change.

    The gain is g, and h is g·F/2 less the level's covariances, where F is the level's variance.
    """
    size, change = len(phi), 0.0
    half = covariance[size, size] / 2
    first_h = gain[0] * half - covariance[size, 0]
    first_variance = covariance[0, 0] + 2 * gain[0] * first_h
    for i in range(size):
        kept = i + 1 != oldest
        g, h = kept * gain[i + 1], kept * (gain[i + 1] * half - covariance[size, i + 1])
        with_first = kept * covariance[0, i + 1] + g * first_h + h * gain[0]
        scratch[0, i], scratch[1, i], scratch[2, i] = g, h, with_first + phi[i] * first_variance / 2
    for i in range(size):
        g, h, w, own_phi, own_theta = scratch[0, i], scratch[1, i], scratch[2, i], phi[i], theta[i]
        kept, before, dropped = i + 1 != oldest, covariance[i, i], covariance[i + 1, oldest]
        covariance[i + 1, oldest] = 0.0
        for j in range(size):
            updated = kept * covariance[i + 1, j + 1] + (g * scratch[1, j] + h * scratch[0, j])
            covariance[i, j] = updated + (own_phi * scratch[2, j] + w * phi[j]) + own_theta * theta[j]
        covariance[i + 1, oldest], change = dropped, max(change, abs(covariance[i, i] - before))
    return change
