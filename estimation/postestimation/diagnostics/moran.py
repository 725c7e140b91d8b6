"""Moran's (1950) test for errors that are correlated between rows near each other.

    I = (n/S)·e'Ce / e'e

C has a 1 for each pair of distinct rows within the cutoff, and S is its sum. I is standardized by its exact moments for
regression residuals (Cliff and Ord, 1972), and the test is one-sided. R: `spdep::lm.morantest`.
"""

import numpy as np

from estimation.contract.inference import t_test
from estimation.contract.result import Result
from estimation.covariance.conley import read_places
from estimation.covariance.options import Conley
from estimation.numerics.arrays import side_by_side
from estimation.numerics.neighbors import Neighbors, Places
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.quadratic_form_ratio import standard_score
from estimation.postestimation.diagnostics.untestable import PERFECT
from estimation.regression.least_squares import Regression


def add_moran_test(result: Result, model: ExaminedModel, neighborhood: Conley) -> None:
    places, moran_i, score = read_places(model.sample, neighborhood), np.nan, np.nan
    if model.has_effects:
        why = "its moments are not known with fixed effects"
    elif model.is_perfect:
        why = PERFECT
    else:
        moran_i, score = _moran(model.regression, places)
        why = "no two rows lie within the cutoff" if np.isnan(moran_i) else "the cutoff is too wide to tell rows apart"
    result.statistics["moran_i"] = moran_i
    result.tests.append(t_test("moran", score, None, why, alternative="greater"))


def _moran(regression: Regression, places: Places) -> tuple[float, float]:
    """I and its standard score. C holds 0s and 1s with an empty diagonal, so tr C = 0 and tr C² is its sum."""
    e = regression.residuals / np.sqrt(regression.rss / regression.n)
    columns = side_by_side(np.ones(regression.n), e, regression.x.values @ regression.solution.r_inverse)
    sums = Neighbors(places).times(columns) - columns
    pairs, ratio = float(sums[:, 0].sum()), float(e @ sums[:, 1]) / regression.n
    if not pairs:
        return np.nan, np.nan
    return regression.n / pairs * ratio, standard_score(ratio, 0, pairs, columns[:, 2:], sums[:, 2:])
