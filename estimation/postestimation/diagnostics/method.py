"""`diagnostics`: the tests, tables and plots that examine a fit."""

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import GenerativeFit
from estimation.contract.method import Example, method
from estimation.contract.result import Json, Result, table
from estimation.language.tree import spell
from estimation.models.glm.fit import GlmFit
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.threads import at_once
from estimation.postestimation.diagnostics import collinearity as regressors
from estimation.postestimation.diagnostics.audit import Audit
from estimation.postestimation.diagnostics.latent_heteroskedasticity import latent_heteroskedasticity
from estimation.postestimation.diagnostics.binned_residuals import binned_residuals
from estimation.postestimation.diagnostics.honda import add_cluster_test
from estimation.postestimation.diagnostics.breusch_pagan import heteroskedasticity_tests, jarque_bera
from estimation.postestimation.diagnostics.added_variables import chow, reset
from estimation.postestimation.diagnostics.influence import Influence
from estimation.postestimation.diagnostics.plots import binned_plot, residual_plots
from estimation.postestimation.diagnostics.remedies import Remedies
from estimation.postestimation.diagnostics.request import DiagnosticsRequest, Suspects
from estimation.postestimation.diagnostics.serial_correlation import add_serial_tests, is_one_series
from estimation.postestimation.diagnostics.moran import add_moran_test
from estimation.regression.least_squares import warn_perfect_fit


def _examine_ols(result: Result, fit: OlsFit, request: DiagnosticsRequest, context: Context) -> Json:
    """Gives the binned residuals."""
    suspects = Suspects.read(request, fit)
    if fit.regression.rss == 0:
        warn_perfect_fit()
    _, (influence, plots), bins = at_once(
        lambda: _test(result, fit, request, suspects),
        lambda: (found := Influence.of(fit), residual_plots(fit, found)),
        lambda: _binned(fit, request.bins, outcome_size=np.abs(fit.outcome).max()),
        numbers=fit.sample.n,
    )
    result.tables["influence"] = influence.table()
    result.plots |= plots
    remedies = Remedies(fit, suspects, influence.has_leverage_one)
    audit = Audit(result, remedies, request.fit, context.host.request(request.fit), request.level)
    result.tables["assumptions"] = audit.table()
    return bins


def _binned(fit: GenerativeFit, bins: int | None, outcome_size: float = 0.0) -> Json:
    index = fit.linear_predictor
    means, rounding = fit.link.mean(index), 1e-14 * max(np.abs(index).max(), outcome_size)
    return binned_residuals(means, fit.outcome - means, bins, scores=index, rounding=rounding)


def _test(result: Result, fit: OlsFit, request: DiagnosticsRequest, suspects: Suspects) -> None:
    model = fit.regression
    x = model.x.values if fit.effects is None and fit.sample.weights is None else fit.design.matrix(fit.sample)
    result.statistics["condition_number"] = regressors.condition_number(fit)
    result.tests.append(reset(fit, x))
    if suspects.after_break is not None:
        result.tests.append(chow(fit, x, suspects.after_break))
    result.tests += [*heteroskedasticity_tests(fit, x), jarque_bera(model.residuals)]
    result.tables["vif"] = regressors.by_slope(fit, vif=regressors.inflation_factors(fit))
    result.tables["partial"] = regressors.by_slope(fit, correlation=regressors.partial_correlations(fit))
    _test_independence(result, fit, request, suspects)


def _test_independence(result: Result, fit: OlsFit, request: DiagnosticsRequest, suspects: Suspects) -> None:
    if is_one_series(fit):
        add_serial_tests(result, fit, request.lags)
    elif request.lags > 1:
        warn(
            "not_applicable",
            '"lags" has no effect: the serial tests need a fit with index.time, one entity and no fixed effects.',
        )
    if suspects.groups is not None and suspects.groups.count > 1:
        add_cluster_test(result, fit, suspects.groups)
    elif request.cluster is not None:
        warn("not_applicable", '"cluster" has no effect: all of the fit\'s rows are in one group.')
    if suspects.neighborhood is not None:
        add_moran_test(result, fit, suspects.neighborhood)


@method(
    summary="Tests a regression's assumptions, says which fail, and gives the request that mends its standard errors.",
    example=Example(
        {"method": "diagnostics", "fit": "$1", "cluster": "county"},
        data="AER/CASchools",
        fits=({"method": "ols", "dataset": "$data", "formula": "read ~ I(students / teachers) + lunch + english"},),
    ),
)
def diagnostics(request: DiagnosticsRequest, context: Context) -> Result:
    fit = context.fit(request.fit, GenerativeFit)
    result = Result(statistics={"nobs": fit.sample.n}, sample=fit.sample.summary())
    if isinstance(fit, GlmFit) and fit.family.is_binary and fit.effects is None:
        result.tests.append(latent_heteroskedasticity(fit))
    bins = _examine_ols(result, fit, request, context) if isinstance(fit, OlsFit) else _binned(fit, request.bins)
    result.tables["binned_residuals"] = table(bins)
    result.plots["binned_residuals"] = binned_plot(bins, spell(fit.formula.outcome))
    return result
