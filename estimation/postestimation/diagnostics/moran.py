"""Moran's test for errors that are correlated between rows near each other."""

import numpy as np
from scipy import special

from estimation.contract.inference import hypothesis_test
from estimation.contract.result import Result
from estimation.covariance.conley import read_places
from estimation.covariance.options import Conley
from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import side_by_side
from estimation.numerics.neighbors import Neighbors, Places
from estimation.postestimation.diagnostics.quadratic_form_ratio import standard_score
from estimation.postestimation.diagnostics.untestable import PERFECT, untestable
from estimation.regression.least_squares import Regression


def add_moran_test(result: Result, fit: OlsFit, neighborhood: Conley) -> None:
    places, moran_i, score = read_places(fit.sample, neighborhood), np.nan, np.nan
    if fit.effects is not None:
        why = "its moments are not known with fixed effects"
    elif fit.regression.rss == 0:
        why = PERFECT
    else:
        moran_i, score = _moran(fit.regression, places)
        why = "no two rows lie within the cutoff" if np.isnan(moran_i) else "the cutoff is too wide to tell rows apart"
    result.statistics["moran_i"] = moran_i
    result.tests.append(
        untestable("moran", "normal", why)
        if np.isnan(score)
        else hypothesis_test("moran", score, "normal", special.ndtr(-score))
    )


def _moran(model: Regression, places: Places) -> tuple[float, float]:
    """I and its standard score. C holds 0s and 1s with an empty diagonal, so tr C = 0 and tr C² is its sum."""
    e = model.residuals / np.sqrt(model.rss / model.n)
    columns = side_by_side(np.ones(model.n), e, model.x.values @ model.solution.r_inverse)
    sums = Neighbors(places).times(columns) - columns
    pairs, ratio = float(sums[:, 0].sum()), float(e @ sums[:, 1]) / model.n
    if not pairs:
        return np.nan, np.nan
    return model.n / pairs * ratio, standard_score(ratio, 0, pairs, columns[:, 2:], sums[:, 2:])
