"""The test of Breusch (1978) and Godfrey (1978) for serial correlation up to order p.

The statistic is n·R² of the residuals on the regressors and p lags of the residuals, which start at 0. It is χ²(p),
and stays valid when a lag of the outcome is a regressor. R: `lmtest::bgtest`. Stata: `estat bgodfrey`.
"""

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.limits import require_memory
from estimation.numerics.arrays import Matrix, Vector, empty_columns
from estimation.numerics.linalg.least_squares import least_squares
from estimation.postestimation.diagnostics.untestable import NO_DEGREES_OF_FREEDOM, untestable


def breusch_godfrey_test(e: Vector, q: Matrix, lags: int) -> Json:
    """The residuals e and an orthonormal basis Q of the regressors are in time order."""
    n, k = q.shape
    if n <= k + lags:
        return untestable("breusch_godfrey", "chi2", NO_DEGREES_OF_FREEDOM)
    require_memory(n * (2 * k + lags), "the lagged residuals")
    columns = empty_columns(n, k + lags)
    columns[:, :k], columns[:lags, k:] = q, 0
    for lag in range(1, lags + 1):
        columns[lag:, k + lag - 1] = e[:-lag]
    solution = least_squares(columns, e)
    if len(solution.kept) == k:
        return untestable("breusch_godfrey", "chi2", "the model already spans the lagged residuals")
    return chi2_test("breusch_godfrey", n * (solution.rotated @ solution.rotated) / (e @ e), len(solution.kept) - k)
