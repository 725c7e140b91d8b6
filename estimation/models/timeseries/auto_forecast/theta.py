"""The dynamic optimized theta model (Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler, 2016).

It is simple exponential smoothing plus the share w = 1 − 1/θ of a least-squares trend. With l the smoothed level, and
A and B the intercept and the slope of the line through the values so far,

    μ(t) = l(t−1) + w·((1 − α)ᵗ⁻¹·A(t−1) + (1 − (1 − α)ᵗ)/α·B(t−1)).

The original method of Assimakopoulos and Nikolopoulos (2000) has w = ½. R: `forecTheta::dotm`.
"""

import numpy as np

from estimation.models.timeseries.levenberg_marquardt import minimize_squares
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.jit import kernel, unchecked

_LOW, _HIGH = np.array([-np.inf, 0.1, 0.0]), np.array([np.inf, 0.99, 1.0])
"""The bounds of the initial level, α and w. Those of α are the authors'."""
_TOLERANCE = 1e-3
"""The gain in twice the log-likelihood at which the search stops."""


def theta_forecast(y: Vector, horizon: int) -> tuple[Vector, Vector]:
    """The means and the standard errors, for a series without a season."""
    center, scale, n, compiled = y[0], y.std(), len(y), unchecked(_errors_and_forecasts)
    z = (y - center) / scale
    squares, point = minimize_squares(
        lambda rows: compiled(rows, z, 0), np.array([0, 0.5, 0.5]), _LOW, _HIGH, _TOLERANCE / n
    )
    means = compiled(point[None], z, horizon)[0, -horizon:]
    variances = squares / max(n - 5, 1) * (1 + np.arange(horizon) * point[1] ** 2)
    return center + scale * means, scale * np.sqrt(variances)


@kernel
def _errors_and_forecasts(points: Matrix, y: Vector, horizon: int) -> Matrix:
    """For each point, the one-step errors from the third period on, where a line exists, and then the forecasts."""
    n = len(y)
    rows = np.empty((len(points), n - 2 + horizon))
    for i in range(len(points)):
        level, alpha, share, decay, mean, slope = points[i, 0], points[i, 1], points[i, 2], 1.0, 0.0, 0.0
        for t in range(1, n + horizon + 1):
            forecast = level + share * (decay * (mean - t / 2 * slope) + (1 - decay * (1 - alpha)) / alpha * slope)
            value = y[t - 1] if t <= n else forecast
            if t > 2:
                rows[i, t - 3] = value - forecast if t <= n else forecast
            level, decay = level + alpha * (value - level), decay * (1 - alpha) if decay > 1e-100 else 0.0
            slope = ((t - 2) * slope + 6 / t * (value - mean)) / (t + 1) if t > 1 else 0.0
            mean += (value - mean) / t
    return rows
