"""`diagnostics`: the tests, tables and plots that examine a fit."""

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import Fit, IndexFit
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest
from estimation.contract.result import Json, Result, table
from estimation.errors import Problem
from estimation.language.formula import Formula
from estimation.language.tree import spell
from estimation.models.glm.fit import GlmFit
from estimation.notices import warn
from estimation.numerics.threads import at_once
from estimation.postestimation.diagnostics import collinearity
from estimation.postestimation.diagnostics.audit import SPHERICAL_ERROR_TESTS, Audit, JointTest
from estimation.postestimation.diagnostics.binned_residuals import binned_residuals
from estimation.postestimation.diagnostics.breusch_pagan import VarianceRegression, breusch_pagan_test
from estimation.postestimation.diagnostics.chow import chow_test
from estimation.postestimation.diagnostics.examined import ExaminedModel, ExaminedPoisson, examined_model
from estimation.postestimation.diagnostics.honda import add_honda_test
from estimation.postestimation.diagnostics.influence import Influence
from estimation.postestimation.diagnostics.jarque_bera import jarque_bera_test
from estimation.postestimation.diagnostics.latent_heteroskedasticity import latent_heteroskedasticity_test
from estimation.postestimation.diagnostics.moran import add_moran_test
from estimation.postestimation.diagnostics.overdispersion import overdispersion_test
from estimation.postestimation.diagnostics.plots import binned_plot, residual_plots
from estimation.postestimation.diagnostics.remedies import Remedies
from estimation.postestimation.diagnostics.request import DiagnosticsRequest, SampleStructure
from estimation.postestimation.diagnostics.reset import reset_test
from estimation.postestimation.diagnostics.serial_correlation import add_serial_tests
from estimation.postestimation.diagnostics.untestable import untestable
from estimation.postestimation.diagnostics.white import white_test
from estimation.regression.checks.lagged_outcome import written_lags
from estimation.regression.least_squares import warn_perfect_fit


@method(
    summary="Tests a regression's assumptions, says which fail, and gives the request that corrects its inference.",
    example=Example(
        {"method": "diagnostics", "fit": "$1", "cluster": "county"},
        data="AER/CASchools",
        fits=({"method": "ols", "dataset": "$data", "formula": "read ~ I(students / teachers) + lunch + english"},),
    ),
)
def diagnostics(request: DiagnosticsRequest, context: Context) -> Result:
    fit = context.fit(request.fit, Fit)
    result = Result(statistics={"nobs": fit.sample.n}, sample=fit.sample.summary())
    if (model := examined_model(fit)) is not None:
        outcome, bins = (
            model.regression.y.names[0],
            _audit(result, model, getattr(fit, "formula", None), request, context),
        )
    elif isinstance(fit, IndexFit):
        request.refuse_audit_options()
        if isinstance(fit, GlmFit) and fit.family.is_binary and fit.effects is None:
            result.tests.append(latent_heteroskedasticity_test(fit))
        outcome, means = spell(fit.formula.outcome), fit.link.mean(fit.linear_predictor)
        bins = binned_residuals(means, fit.outcome - means, request.bins, scores=fit.linear_predictor)
    else:
        raise Problem(
            "invalid_request",
            '"diagnostics" examines the residuals of one regression, and this estimator has none. For "did", use the '
            'estimator "twfe" or "event_study".',
        )
    result.tables["binned_residuals"] = table(bins)
    result.plots["binned_residuals"] = binned_plot(bins, outcome)
    return result


def _audit(
    result: Result, model: ExaminedModel, formula: Formula | None, request: DiagnosticsRequest, context: Context
) -> Json:
    """Add the tests, tables and plots to the result, and return the binned residuals."""
    structure, fitted = SampleStructure.read(request, model), context.request(request.fit)
    assert isinstance(fitted, DataRequest)
    has_written_lag = formula is not None and bool(written_lags(formula, fitted.columns))
    if model.is_perfect:
        warn_perfect_fit()
    is_count = isinstance(model, ExaminedPoisson)
    scores, outcome_size = (np.log(model.fitted), 0.0) if is_count else (model.fitted, np.abs(model.outcome).max())
    is_dynamic, (influence, plots), bins = at_once(
        lambda: _add_tests(result, model, request, structure, has_written_lag),
        lambda: (found := Influence.of(model), residual_plots(model, found)),
        lambda: binned_residuals(model.fitted, model.residuals, request.bins, scores, outcome_size),
        numbers=model.sample.n,
    )
    result.tables["influence"] = influence.table()
    result.plots |= plots
    remedies = Remedies(
        model,
        found=structure.dependences(JointTest.of(result.tests, SPHERICAL_ERROR_TESTS, request.level).rejecting),
        entity=structure.entity,
        has_leverage_one=influence.has_leverage_one,
        job=request.fit,
        request=context.host.request(request.fit),
        methods=context.methods,
    )
    audit = Audit(model, context.result(request.fit), result, remedies, is_dynamic, request.level)
    result.tables["assumptions"] = audit.table()
    return bins


def _add_tests(
    result: Result, model: ExaminedModel, request: DiagnosticsRequest, structure: SampleStructure, has_written_lag: bool
) -> bool:
    """Returns whether a lag of the outcome is a regressor."""
    regression = model.regression
    result.statistics["condition_number"] = collinearity.condition_number(regression)
    result.tables["vif"] = collinearity.slopes_table(model, vif=collinearity.variance_inflation_factors(model))
    result.tables["partial"] = collinearity.slopes_table(
        model, correlation=collinearity.partial_correlations(regression)
    )
    result.tests.append(reset_test(model))
    if structure.after_break is not None:
        result.tests.append(chow_test(model, structure.after_break))
    if isinstance(model, ExaminedPoisson):
        result.tests.append(overdispersion_test(model))
    else:
        result.tests += [*_heteroskedasticity_tests(model), jarque_bera_test(regression.residuals)]
    is_dynamic = add_serial_tests(result, model, structure.entities, request.lags, has_written_lag)
    if structure.groups is not None and structure.groups.count > 1:
        add_honda_test(result, model, structure.groups)
    elif request.cluster is not None:
        warn("not_applicable", '"cluster" has no effect: all of the fit\'s rows are in one group.')
    if structure.neighborhood is not None:
        add_moran_test(result, model, structure.neighborhood)
    return is_dynamic


def _heteroskedasticity_tests(model: ExaminedModel) -> list[Json]:
    variances = VarianceRegression.of(model)
    if isinstance(variances, str):
        return [untestable(name, "chi2", variances) for name in ("breusch_pagan", "white")]
    return [breusch_pagan_test(variances), white_test(variances, len(collinearity.slope_positions(model)))]
