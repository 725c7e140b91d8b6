"""A typed call for each method. `make generate` writes this file, so do not edit it."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, Literal, Required, TypedDict, TypeVar

DatasetLike = Any
"""A table in memory, the id of a dataset, or a job that saved one."""
JobLike = Any
"""A job or its id."""

Returned = TypeVar("Returned")

METHODS_ON_DATASETS = frozenset(
    [
        "ols",
        "gls",
        "quantile",
        "sur",
        "iv",
        "panel",
        "dynamic_panel",
        "mixed",
        "ate",
        "did",
        "rd",
        "synthetic_control",
        "logit",
        "probit",
        "cloglog",
        "poisson",
        "negbin",
        "gamma",
        "ordered",
        "multinomial",
        "conditional_logit",
        "tobit",
        "heckman",
        "cox",
        "kaplan_meier",
        "mle",
        "mixture",
        "gmm",
        "autocorrelation",
        "unit_root",
        "arima",
        "var",
        "garch",
        "diebold_mariano",
        "backtest",
        "ets",
        "stl",
        "auto_forecast",
        "cointegration",
        "vecm",
        "local_projection",
        "penalized",
        "describe",
        "mean_test",
        "proportion_test",
        "density",
        "pca",
        "experiment",
        "chi_square_test",
        "bayes",
        "transform",
    ]
)
"""The methods whose positional argument is a dataset, and not a fit."""


class _Default:
    def __repr__(self) -> str:
        return "DEFAULT"


DEFAULT: Any = _Default()
"""Leaves a field out of the request."""


class IndexFields(TypedDict, total=False):
    entity: str | None
    time: str | None
    step: int | None


class IidFields(TypedDict, total=False):
    type: Literal["iid"]
    small_sample: bool


class HcFields(TypedDict, total=False):
    type: Required[Literal["hc0", "hc1"]]


class HcLeverageFields(TypedDict, total=False):
    type: Required[Literal["hc2", "hc3", "hc4"]]


class ClusterFields(TypedDict, total=False):
    by: Required[list[str] | tuple[str, ...]]
    type: Literal["cluster"]
    small_sample: bool


class FewClustersFields(TypedDict, total=False):
    by: Required[list[str] | tuple[str, ...]]
    type: Required[Literal["cr2", "cr3"]]


class NeweyWestFields(TypedDict, total=False):
    type: Literal["newey_west"]
    lags: int | Literal["auto"] | None
    prewhite: bool
    small_sample: bool


class DriscollKraayFields(TypedDict, total=False):
    type: Literal["driscoll_kraay"]
    lags: int | None
    small_sample: bool


class ConleyFields(TypedDict, total=False):
    type: Literal["conley"]
    latitude: str | None
    longitude: str | None
    cutoff_km: float | None
    axes: list[str] | tuple[str, ...] | None
    cutoff: float | None
    kernel: Literal["uniform", "bartlett", "epanechnikov"]
    lags: int | None
    small_sample: bool


class KernelFields(TypedDict, total=False):
    type: Literal["kernel"]


class OneWayClusterFields(TypedDict, total=False):
    by: Required[list[str] | tuple[str, ...]]
    type: Literal["cluster"]
    small_sample: bool


class CoordinatesFields(TypedDict, total=False):
    latitude: Required[str]
    longitude: Required[str]
    cutoff_km: Required[float]


class GmmVariableFields(TypedDict, total=False):
    variable: Required[str]
    lags: Required[Sequence[int]]


class RandomTermFields(TypedDict, total=False):
    group: Required[str]
    slopes: list[str] | tuple[str, ...]


class NearestNeighborVcovFields(TypedDict, total=False):
    type: Literal["nn"]


class LocalResidualVcovFields(TypedDict, total=False):
    type: Required[Literal["hc0", "hc1", "hc2", "hc3"]]


class InformationFields(TypedDict, total=False):
    type: Literal["iid", "opg"]


class ExpectedFields(TypedDict, total=False):
    type: Literal["expected"]


class ObservedInformationFields(TypedDict, total=False):
    type: Literal["iid"]


class ParameterFields(TypedDict, total=False):
    start: Required[float]
    lower: float | None
    upper: float | None


class IndependentMomentsFields(TypedDict, total=False):
    type: Literal["hc0", "iid"]


class SerialMomentsFields(TypedDict, total=False):
    type: Literal["newey_west"]
    lags: int | None


class ClusteredMomentsFields(TypedDict, total=False):
    by: Required[list[str] | tuple[str, ...]]
    type: Literal["cluster"]


class ObservedHessianFields(TypedDict, total=False):
    type: Literal["iid"]


class QuasiLikelihoodFields(TypedDict, total=False):
    type: Required[Literal["hc0"]]


class ArimaModelFields(TypedDict, total=False):
    method: Required[Literal["arima"]]
    level: float
    order: Required[Sequence[int] | Literal["auto"]]
    seasonal: Sequence[int] | Literal["auto"] | None
    season: int | None
    constant: bool | None
    estimator: Literal["ml", "css", "yule_walker"]
    max_order: Sequence[int]
    criterion: Literal["aic", "bic"]


class EtsModelFields(TypedDict, total=False):
    method: Required[Literal["ets"]]
    level: float
    season: int | None
    model: str
    damped: bool | None


class AutoForecastModelFields(TypedDict, total=False):
    method: Required[Literal["auto_forecast"]]
    level: float
    season: int | Sequence[int] | None
    models: Sequence[Literal["seasonal_naive", "theta", "ets", "arima", "stl", "combination"]]
    origins: int | None
    step: int | None


class VarModelFields(TypedDict, total=False):
    method: Required[Literal["var"]]
    level: float
    variables: Required[list[str] | tuple[str, ...]]
    lags: int | Literal["aic", "bic"]
    max_lags: int
    horizon: int


class OlsModelFields(TypedDict, total=False):
    method: Required[Literal["ols"]]
    level: float
    formula: Required[str]
    weights: str | None
    vcov: (
        Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields
    )
    restrictions: list[str] | tuple[str, ...] | None


class PrePeriodRatioFields(TypedDict, total=False):
    numerator: Required[str]
    denominator: Required[str]


class MetricFields(TypedDict, total=False):
    value: str | None
    numerator: str | None
    denominator: str | None
    aggregate: Literal["sum", "max"]
    cuped: str | PrePeriodRatioFields | None
    winsorize: float | Sequence[float] | None
    quantile: float | None


class SequentialFields(TypedDict, total=False):
    planned_n: Required[int]


class NormalFields(TypedDict, total=False):
    type: Literal["normal"]
    mean: float
    sd: Required[float]


class StudentTFields(TypedDict, total=False):
    type: Literal["student_t"]
    df: Required[float]
    location: float
    scale: Required[float]


class HalfNormalFields(TypedDict, total=False):
    type: Literal["half_normal"]
    scale: Required[float]


class GammaFields(TypedDict, total=False):
    type: Literal["gamma"]
    shape: Required[float]
    rate: Required[float]


class InverseGammaFields(TypedDict, total=False):
    type: Literal["inverse_gamma"]
    shape: Required[float]
    scale: Required[float]


class BetaFields(TypedDict, total=False):
    type: Literal["beta"]
    alpha: Required[float]
    beta: Required[float]


class UniformFields(TypedDict, total=False):
    type: Literal["uniform"]
    lower: Required[float]
    upper: Required[float]


class FlatFields(TypedDict, total=False):
    type: Literal["flat"]


class WhereFields(TypedDict, total=False):
    where: Required[str]


class ColumnsFields(TypedDict, total=False):
    columns: Required[Mapping[str, Any]]


class SelectFields(TypedDict, total=False):
    select: Required[list[str] | tuple[str, ...]]


class RenameFields(TypedDict, total=False):
    rename: Required[Mapping[str, str]]


class SortFields(TypedDict, total=False):
    sort: Required[list[str] | tuple[str, ...]]


class AggregateFields(TypedDict, total=False):
    aggregate: Required[Mapping[str, Any]]
    by: list[str] | tuple[str, ...]


class JoinFields(TypedDict, total=False):
    join: Required[DatasetLike]
    on: Required[list[str] | tuple[str, ...] | Mapping[str, str]]
    how: Literal["left", "inner", "full"]
    many: bool
    suffix: str | None


AllExceptFields = TypedDict("AllExceptFields", {"except": Required[list[str] | tuple[str, ...]]}, total=False)


class UnpivotFields(TypedDict, total=False):
    unpivot: Required[list[str] | tuple[str, ...] | AllExceptFields]
    names_to: str
    values_to: str


class PivotFields(TypedDict, total=False):
    pivot: Required[str]
    values: Required[str]
    by: list[str] | tuple[str, ...] | None


class StackFields(TypedDict, total=False):
    stack: Required[DatasetLike]
    fill: bool


class TypedCalls(Generic[Returned]):
    """`ols(data, formula=…)` is `run("ols", data, formula=…)`, and so on for every method."""

    def _call_method(self, method: str, arguments: dict[str, Any]) -> Returned:
        given = {name: value for name, value in arguments.items() if name != "self" and value is not DEFAULT}
        subject = next((given.pop(name) for name in ("fit", "fits", "dataset") if name in given), None)
        return self.run(method, subject, **given)  # type: ignore[attr-defined, no-any-return, unused-ignore]

    def ols(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields = DEFAULT,
        restrictions: list[str] | tuple[str, ...] | None = DEFAULT,
    ) -> Returned:
        """Linear regression with weights, absorbed fixed effects and robust, clustered, HAC or spatial errors.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`. `c(y1, y2)` fits several outcomes.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid", "small_sample":
                true}.
            restrictions: Linear equations that the estimates obey, such as `a + b = 1`.
        """
        return self._call_method("ols", locals())

    def gls(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        errors: Literal["ar1", "heteroskedastic", "given"],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        covariance: DatasetLike | None = DEFAULT,
        estimator: Literal["prais_winsten", "cochrane_orcutt"] = DEFAULT,
        iterate: bool = DEFAULT,
        rho: float | None = DEFAULT,
        variance: str | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields = DEFAULT,
    ) -> Returned:
        """GLS for AR(1) errors (Prais-Winsten, Cochrane-Orcutt), heteroskedastic ones, or a given covariance.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects.
            errors: The model of the errors.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            covariance: For `given`: a dataset of `row`, `column` and `value`, the errors' covariance up to scale.
            estimator: For `ar1`: whether the first row of each run is rescaled or left out. Default: "prais_winsten".
            iterate: For `ar1`: false stops at the ρ of the OLS residuals. Default: true.
            rho: For `ar1`: a known ρ, in place of an estimate.
            variance: For `heteroskedastic`: the terms that explain log e². By default the regressors.
            vcov: The covariance of the transformed rows: a type's name, or an object with options. Default: {"type":
                "iid", "small_sample": true}.
        """
        return self._call_method("gls", locals())

    def quantile(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        quantiles: Sequence[float] = DEFAULT,
        vcov: Literal["kernel"] | KernelFields | OneWayClusterFields = DEFAULT,
    ) -> Returned:
        """Quantile regression: how the regressors shift the median, or any other quantile, of the outcome.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            quantiles: The quantiles to fit, each between 0 and 1. Default: [0.5].
            vcov: The covariance: `kernel`, or `cluster` by one column. Default: {"type": "kernel"}.
        """
        return self._call_method("quantile", locals())

    def sur(
        self,
        dataset: DatasetLike,
        *,
        equations: Mapping[str, str],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        instruments: list[str] | tuple[str, ...] | None = DEFAULT,
        iterate: bool = DEFAULT,
    ) -> Returned:
        """Several linear equations with correlated errors: seemingly unrelated regressions, or 3SLS.

        Args:
            dataset: The id of a dataset.
            equations: A name for each equation, and its `y ~ regressors`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            instruments: For 3SLS: all exogenous terms of the system, besides the constant.
            iterate: Estimates Σ again from the new residuals, until the estimates converge. Default: false.
        """
        return self._call_method("sur", locals())

    def iv(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        estimator: Literal["2sls", "liml", "gmm"] = DEFAULT,
        weights: str | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields = DEFAULT,
    ) -> Returned:
        """Instrumental variables by 2SLS, LIML or GMM, with first stages and inference that weak instruments allow.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ exogenous | fixed effects | endogenous ~ instruments`. The fixed effects are optional.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            estimator: Two-stage least squares, LIML, or efficient two-step GMM, whose default `vcov` is `hc1`.
                Default: "2sls".
            weights: A numeric column, stored or derived, that weights the rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid", "small_sample":
                true}.
        """
        return self._call_method("iv", locals())

    def hypothesis(
        self,
        fit: JobLike,
        *,
        null: str | list[str] | tuple[str, ...],
        level: float = DEFAULT,
        test: Literal["f", "chi2"] | None = DEFAULT,
    ) -> Returned:
        """The Wald test of one or several restrictions, linear or not, on a fit's coefficients.

        Args:
            fit: The id of a succeeded job.
            null: An equation in the terms, or a list of them to test jointly. One with no `=` means `= 0`.
            level: The confidence level. Default: 0.95.
            test: The form of the test: by default `f` for a fit that uses t, and otherwise `chi2`.
        """
        return self._call_method("hypothesis", locals())

    def delta(self, fit: JobLike, *, expressions: Mapping[str, str], level: float = DEFAULT) -> Returned:
        """Functions of a fit's coefficients, such as a turning point or a ratio, with delta-method errors.

        Args:
            fit: The id of a succeeded job.
            expressions: Name to expression, in which a term stands for its coefficient.
            level: The confidence level. Default: 0.95.
        """
        return self._call_method("delta", locals())

    def compare(
        self,
        fits: Sequence[JobLike],
        *,
        level: float = DEFAULT,
        labels: list[str] | tuple[str, ...] | None = DEFAULT,
        test: Literal["f", "likelihood_ratio", "hausman"] | None = DEFAULT,
    ) -> Returned:
        """Fits side by side, with the F, likelihood-ratio or Hausman test of one against another.

        Args:
            fits: The ids of two or more succeeded jobs.
            level: The confidence level. Default: 0.95.
            labels: A name for each fit; by default their numbers, from 1.
            test: Tests two fits: nested ones in either order, or for `hausman` the consistent one first.
        """
        return self._call_method("compare", locals())

    def predict(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        dataset: DatasetLike | None = DEFAULT,
        where: str | None = DEFAULT,
        type: Literal["response", "link", "outcome"] = DEFAULT,
        keep: list[str] | tuple[str, ...] = DEFAULT,
        random_effects: bool | None = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        save: bool = DEFAULT,
    ) -> Returned:
        """Predictions with intervals, for a fit's own rows, for changed ones or for another dataset.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            dataset: The rows to apply the fit to; by default its own dataset.
            where: Keeps the rows where it is true. By default the fit's, and none with `dataset`.
            type: The outcome's mean, the linear predictor, or for an outcome written `log(y)`, y itself. Default:
                "response".
            keep: Columns to copy beside the predictions.
            random_effects: For `mixed`: false predicts without the random effects.
            columns: Changes to the rows, made before the fit's own `columns` are computed.
            save: Stores the rows as a new dataset, with `prediction` and `residual`. Default: false.
        """
        return self._call_method("predict", locals())

    def diagnostics(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        cluster: str | None = DEFAULT,
        coordinates: CoordinatesFields | None = DEFAULT,
        break_when: str | None = DEFAULT,
        lags: int = DEFAULT,
        bins: int | None = DEFAULT,
    ) -> Returned:
        """Tests a regression's assumptions, says which fail, and gives the request that corrects its inference.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            cluster: A column whose groups may share errors. By default the fit's first, else `index.entity`.
            coordinates: Where the rows lie, for Moran's test. By default those of a `conley` fit.
            break_when: A condition that splits the sample, for Chow's test.
            lags: The order of the Breusch-Godfrey test. Default: 1.
            bins: The rows of `binned_residuals`. By default ⌊√n⌋, at most 100.
        """
        return self._call_method("diagnostics", locals())

    def shrink(self, fit: JobLike, *, term: str, level: float = DEFAULT) -> Returned:
        """Pulls a grouped fit's noisy estimates of one term toward their common mean, by empirical Bayes.

        Args:
            fit: The id of a succeeded job.
            term: The term whose estimates are pulled toward their common mean.
            level: The confidence level. Default: 0.95.
        """
        return self._call_method("shrink", locals())

    def adjust(
        self,
        fits: Sequence[JobLike],
        *,
        level: float = DEFAULT,
        terms: list[str] | tuple[str, ...] | None = DEFAULT,
        correction: Literal["holm", "bonferroni", "bh", "romano_wolf"] = DEFAULT,
        replications: int = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """P-values of one or more fits, corrected for multiple tests by Holm, Benjamini-Hochberg or Romano-Wolf.

        Args:
            fits: The ids of one or more succeeded jobs.
            level: The confidence level. Default: 0.95.
            terms: The terms to test, from every fit that has them; by default all but constants.
            correction: `bh` controls the false discovery rate, and the others the familywise error rate. Default:
                "holm".
            replications: How many times the data are drawn. Default: 999.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("adjust", locals())

    def panel(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        model: Literal["within", "pooled", "between", "first_difference", "random"] = DEFAULT,
        effects: Literal["entity", "time", "twoways"] = DEFAULT,
        variance_components: Literal["swamy_arora", "pooled_within"] = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields = DEFAULT,
    ) -> Returned:
        """Panel regression: fixed or random effects, one-way or two-way, pooled, between or first differences.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            model: Fixed effects (`within`), no effects, group means, changes, or random effects. Default: "within".
            effects: Whether entities, periods or both have effects of their own. Default: "entity".
            variance_components: How `random` estimates the variance of the effects. Default: "swamy_arora".
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid", "small_sample":
                true}.
        """
        return self._call_method("panel", locals())

    def dynamic_panel(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        estimator: Literal["arellano_bond", "blundell_bond", "anderson_hsiao"] = DEFAULT,
        gmm: Sequence[GmmVariableFields] | None = DEFAULT,
        collapse: bool | None = DEFAULT,
        steps: Literal[1, 2] = DEFAULT,
        time_effects: bool = DEFAULT,
    ) -> Returned:
        """GMM for short panels with lags of the outcome: Arellano-Bond, Blundell-Bond or Anderson-Hsiao.

        Args:
            dataset: The id of a dataset.
            formula: The model in levels, such as `y ~ lag(y, 1:2) + x`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            estimator: Difference GMM, system GMM, or 2SLS on differences. Default: "arellano_bond".
            gmm: The variables instrumented by their own lags. By default the outcome, from lag 2.
            collapse: One instrument for each lag, not each lag and period. By default only for `anderson_hsiao`.
            steps: 2 weights by the first step's residuals, with Windmeijer's errors. Default: 1.
            time_effects: Adds a dummy for each period. Default: true.
        """
        return self._call_method("dynamic_panel", locals())

    def mixed(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        random: Sequence[RandomTermFields],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        estimator: Literal["reml", "ml"] = DEFAULT,
    ) -> Returned:
        """Linear mixed models with random intercepts and slopes, for nested or crossed groups.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`: the fixed part of the model.
            random: A random intercept for each entry, as in `[{"group": "school"}]`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            estimator: The restricted or the full likelihood. Only `ml` can compare different formulas. Default:
                "reml".
        """
        return self._call_method("mixed", locals())

    def ate(
        self,
        dataset: DatasetLike,
        *,
        outcome: str,
        treatment: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        covariates: str | None = DEFAULT,
        estimator: Literal[
            "difference", "regression", "lin", "ipw", "aipw", "entropy_balancing", "matching", "double_ml"
        ]
        | None = DEFAULT,
        target: Literal["ate", "att"] = DEFAULT,
        trim: float | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields = DEFAULT,
        neighbors: int = DEFAULT,
        distance: Literal["mahalanobis", "euclidean"] = DEFAULT,
        bias_correction: bool = DEFAULT,
        folds: int | str = DEFAULT,
        lambda_: float | None = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """The average treatment effect by regression, weighting, matching or double machine learning.

        Args:
            dataset: The id of a dataset.
            outcome: The outcome: a column or an expression.
            treatment: A column that is 1 for the treated and 0 for the controls.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            covariates: A one-sided formula, such as `~ age + C(race)`.
            estimator: How the covariates enter. By default `lin` where there are any, and otherwise `difference`.
            target: The mean effect on all rows, or on the treated. Default: "ate".
            trim: Drops the rows whose propensity score is closer than this to 0 or 1.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "hc2"}.
            neighbors: For `matching`: the number of matches for each row. Default: 1.
            distance: For `matching`. The Euclidean distance uses standardized columns. Default: "mahalanobis".
            bias_correction: For `matching`: adjusts by regression for the differences that remain within matches.
                Default: false.
            folds: For `double_ml`: a number of random folds, or a column whose values are folds. Default: 5.
            lambda_: For `double_ml`: a fixed lasso penalty, in place of cross-validation.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("ate", locals())

    def did(
        self,
        dataset: DatasetLike,
        *,
        outcome: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        treatment: str | None = DEFAULT,
        cohort: str | None = DEFAULT,
        group: str | None = DEFAULT,
        post: str | None = DEFAULT,
        estimator: Literal["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation"] = DEFAULT,
        covariates: str | None = DEFAULT,
        weights: str | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields
        | None = DEFAULT,
        window: Sequence[int] | None = DEFAULT,
        control: Literal["never_treated", "not_yet_treated"] = DEFAULT,
        adjustment: Literal["doubly_robust", "ipw", "regression"] = DEFAULT,
        unbalanced: Literal["drop", "keep"] = DEFAULT,
        anticipation: int = DEFAULT,
        bands: Literal["pointwise", "uniform"] = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """Difference in differences: two groups, two-way fixed effects, and event studies for staggered adoption.

        Args:
            dataset: The id of a dataset.
            outcome: The outcome: a column or an expression.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            treatment: For a panel: 1 in the rows where the entity is treated.
            cohort: In place of `treatment`: the entity's first treated period, blank if it is never treated.
            group: For two groups: 1 for the group that gets the treatment.
            post: For two groups: 1 once the treatment has begun, in both groups.
            estimator: For a panel. The last three allow for effects that differ between cohorts. Default: "twfe".
            covariates: A one-sided formula, such as `~ age + C(race)`.
            weights: A numeric column, stored or derived, that weights the rows.
            vcov: By default `iid` for two groups, and by entity for a panel.
            window: For `event_study`: `[low, high]`. Event times beyond an end count as that end.
            control: For `callaway_santanna`: the entities that a cohort is compared with. Default: "never_treated".
            adjustment: For `callaway_santanna`: how the covariates enter. Default: "doubly_robust".
            unbalanced: For `callaway_santanna`: what to do with entities that lack a period. Default: "drop".
            anticipation: For `callaway_santanna`: the periods before adoption that may show an effect. Default: 0.
            bands: For `callaway_santanna`: `uniform` adds a band that covers all event terms at once. Default:
                "pointwise".
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("did", locals())

    def rd(
        self,
        dataset: DatasetLike,
        *,
        outcome: str,
        running: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        cutoff: float = DEFAULT,
        treatment: str | None = DEFAULT,
        covariates: str | None = DEFAULT,
        degree: int = DEFAULT,
        kernel: Literal["triangular", "uniform", "epanechnikov"] = DEFAULT,
        bandwidth: Literal["mse", "mse_two", "cer"] | float = DEFAULT,
        bias_bandwidth: float | None = DEFAULT,
        vcov: Literal["nn", "hc0", "hc1", "hc2", "hc3"]
        | NearestNeighborVcovFields
        | LocalResidualVcovFields
        | ClusterFields = DEFAULT,
        mass_points: bool = DEFAULT,
        bins: int | None = DEFAULT,
    ) -> Returned:
        """Sharp or fuzzy regression discontinuity, with a data-driven bandwidth and bias-corrected inference.

        Args:
            dataset: The id of a dataset.
            outcome: The outcome: a column or an expression.
            running: The running variable, whose value decides the treatment.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            cutoff: Where the treatment changes. Rows exactly at it belong to the right side. Default: 0.
            treatment: For a fuzzy design: a column that is 1 for the rows that got the treatment, and else 0.
            covariates: A one-sided formula, such as `~ age + C(race)`.
            degree: Of the local polynomial. The bias is estimated with one more. Default: 1.
            kernel: How a row's weight falls with its distance from the cutoff. Default: "triangular".
            bandwidth: A number, or a rule: least mean squared error, that for each side, or best coverage. Default:
                "mse".
            bias_bandwidth: Beside a numeric `bandwidth`: the one for estimating the bias. By default the same.
            vcov: The variance: a type's name, or `cluster` with one column. Default: {"type": "nn"}.
            mass_points: Whether the bandwidth and the bins allow for repeated values. Default: true.
            bins: The bins on each side of the plot. By default chosen from the data.
        """
        return self._call_method("rd", locals())

    def synthetic_control(
        self,
        dataset: DatasetLike,
        *,
        outcome: str,
        treatment: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        estimator: Literal["classic", "synthetic_did"] = DEFAULT,
        inference: Literal["placebo", "jackknife"] = DEFAULT,
        replications: int = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """Synthetic control or synthetic difference in differences, with inference from placebos.

        Args:
            dataset: The id of a dataset.
            outcome: The outcome: a column or an expression.
            treatment: A column that is 1 in the rows where the entity is treated.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            estimator: `synthetic_did` allows for several treated entities, and for a gap in levels. Default:
                "classic".
            inference: `jackknife` is for `synthetic_did` with many treated entities. Default: "placebo".
            replications: For `synthetic_did`: the number of placebo draws. Default: 200.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("synthetic_control", locals())

    def randomization_test(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        treatment: str | None = DEFAULT,
        term: str | None = DEFAULT,
        strata: str | None = DEFAULT,
        cluster: str | None = DEFAULT,
        statistic: Literal["estimate", "t"] = DEFAULT,
        alternative: Literal["two_sided", "greater", "less"] = DEFAULT,
        replications: int = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """Fisher's exact test of no treatment effect, by permuting the treatment within strata or by clusters.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            treatment: The 0/1 column to permute. By default that of `ate`.
            term: The term to test. By default the treatment's.
            strata: A column within whose values the treatment was assigned.
            cluster: A column whose values were assigned as whole clusters.
            statistic: `t` uses the fit's `vcov`, and holds its size also where effects differ between rows. Default:
                "estimate".
            alternative: The tail that counts. Default: "two_sided".
            replications: The most assignments to use. If no more exist, the test is exact. Default: 9999.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("randomization_test", locals())

    def sensitivity(
        self,
        fit: JobLike,
        *,
        term: str,
        level: float = DEFAULT,
        benchmarks: list[str] | tuple[str, ...] = DEFAULT,
        multiples: Sequence[float] = DEFAULT,
        reduction: float = DEFAULT,
    ) -> Returned:
        """How strong an omitted variable would have to be to overturn a regression coefficient.

        Args:
            fit: The id of a succeeded job.
            term: The slope whose estimate an omitted variable may bias.
            level: The confidence level. Default: 0.95.
            benchmarks: Other slopes, each a yardstick for the omitted variable.
            multiples: The omitted variable's strength relative to a benchmark. Default: [1, 2, 3].
            reduction: The share of the estimate that is to be explained away. Default: 1.
        """
        return self._call_method("sensitivity", locals())

    def logit(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        offset: str | None = DEFAULT,
        vcov: Literal["iid", "opg", "expected", "hc0", "hc1", "newey_west"]
        | InformationFields
        | ExpectedFields
        | HcFields
        | ClusterFields
        | NeweyWestFields
        | ConleyFields = DEFAULT,
        max_iterations: int = DEFAULT,
        fractional: bool = DEFAULT,
    ) -> Returned:
        """Logistic regression of a binary or fractional outcome, with weights, an offset and fixed effects.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            offset: Added to the linear predictor, as in `log(exposure)`.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            fractional: Admits any outcome from 0 to 1. `vcov` then defaults to `hc1`. Default: false.
        """
        return self._call_method("logit", locals())

    def probit(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        offset: str | None = DEFAULT,
        vcov: Literal["iid", "opg", "expected", "hc0", "hc1", "newey_west"]
        | InformationFields
        | ExpectedFields
        | HcFields
        | ClusterFields
        | NeweyWestFields
        | ConleyFields = DEFAULT,
        max_iterations: int = DEFAULT,
        fractional: bool = DEFAULT,
    ) -> Returned:
        """Probit regression of a binary or fractional outcome, with weights, an offset and fixed effects.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            offset: Added to the linear predictor, as in `log(exposure)`.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            fractional: Admits any outcome from 0 to 1. `vcov` then defaults to `hc1`. Default: false.
        """
        return self._call_method("probit", locals())

    def cloglog(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        offset: str | None = DEFAULT,
        vcov: Literal["iid", "opg", "expected", "hc0", "hc1", "newey_west"]
        | InformationFields
        | ExpectedFields
        | HcFields
        | ClusterFields
        | NeweyWestFields
        | ConleyFields = DEFAULT,
        max_iterations: int = DEFAULT,
    ) -> Returned:
        """Complementary log-log regression of a binary outcome: proportional hazards in discrete time.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            offset: Added to the linear predictor, as in `log(exposure)`.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
        """
        return self._call_method("cloglog", locals())

    def poisson(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        offset: str | None = DEFAULT,
        vcov: Literal["iid", "opg", "expected", "hc0", "hc1", "newey_west"]
        | InformationFields
        | ExpectedFields
        | HcFields
        | ClusterFields
        | NeweyWestFields
        | ConleyFields = DEFAULT,
        max_iterations: int = DEFAULT,
    ) -> Returned:
        """Poisson regression of a count or any outcome that is not negative, with absorbed fixed effects.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            offset: Added to the linear predictor, as in `log(exposure)`.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
        """
        return self._call_method("poisson", locals())

    def negbin(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        offset: str | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "newey_west"]
        | ObservedInformationFields
        | HcFields
        | ClusterFields
        | NeweyWestFields
        | ConleyFields = DEFAULT,
        max_iterations: int = DEFAULT,
    ) -> Returned:
        """Negative binomial regression of overdispersed counts, with weights, an offset and absorbed fixed effects.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            offset: Added to the linear predictor, as in `log(exposure)`.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
        """
        return self._call_method("negbin", locals())

    def gamma(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        offset: str | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "newey_west"]
        | ObservedInformationFields
        | HcFields
        | ClusterFields
        | NeweyWestFields
        | ConleyFields = DEFAULT,
        max_iterations: int = DEFAULT,
    ) -> Returned:
        """Gamma regression with a log link, for positive and skewed amounts such as costs or durations.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, or `y ~ regressors | fixed effects`.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            weights: A numeric column, stored or derived, that weights the rows.
            offset: Added to the linear predictor, as in `log(exposure)`.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
        """
        return self._call_method("gamma", locals())

    def ordered(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1"] | ObservedInformationFields | HcFields | ClusterFields = DEFAULT,
        max_iterations: int = DEFAULT,
        weights: str | None = DEFAULT,
        link: Literal["logit", "probit"] = DEFAULT,
        levels: Sequence[bool | int | float | str] | None = DEFAULT,
    ) -> Returned:
        """Ordered logit or probit regression of an outcome with ranked levels, such as a rating.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects or instruments.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            weights: A numeric column, stored or derived, that weights the rows.
            link: The distribution of the latent error. Default: "logit".
            levels: The outcome's values, lowest first. Sorted by default.
        """
        return self._call_method("ordered", locals())

    def multinomial(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1"] | ObservedInformationFields | HcFields | ClusterFields = DEFAULT,
        max_iterations: int = DEFAULT,
        weights: str | None = DEFAULT,
        base: bool | int | float | str | None = DEFAULT,
    ) -> Returned:
        """Multinomial logit regression of an outcome with unordered levels, such as an occupation.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects or instruments.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            weights: A numeric column, stored or derived, that weights the rows.
            base: The reference level. By default the first in sorted order.
        """
        return self._call_method("multinomial", locals())

    def conditional_logit(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        group: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1"] | ObservedInformationFields | HcFields | ClusterFields = DEFAULT,
        max_iterations: int = DEFAULT,
    ) -> Returned:
        """Conditional logit for choices among alternatives, matched sets, and panels with fixed effects.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects or instruments.
            group: The column of choice sets, matched sets or panel entities.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
        """
        return self._call_method("conditional_logit", locals())

    def tobit(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1"] | ObservedInformationFields | HcFields | ClusterFields = DEFAULT,
        max_iterations: int = DEFAULT,
        left: float | None = DEFAULT,
        right: float | None = DEFAULT,
    ) -> Returned:
        """Tobit regression of an outcome that is censored at a lower limit, an upper limit or both.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects or instruments.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            left: Values at or below it are censored there. null sets no limit. Default: 0.0.
            right: Values at or above it are censored there.
        """
        return self._call_method("tobit", locals())

    def heckman(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        selection: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1"] | ObservedInformationFields | HcFields | ClusterFields = DEFAULT,
        max_iterations: int = DEFAULT,
        estimator: Literal["ml", "two_step"] = DEFAULT,
    ) -> Returned:
        """Heckman's selection model, for an outcome that is observed only where a probit's event occurs.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects or instruments.
            selection: A probit formula, whose event means that the outcome is observed.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            estimator: Maximum likelihood, or Heckman's two steps. Default: "ml".
        """
        return self._call_method("heckman", locals())

    def marginal_effects(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        variables: list[str] | tuple[str, ...] | None = DEFAULT,
        at: Literal["average", "mean"] = DEFAULT,
        values: Mapping[str, bool | int | float | str] = DEFAULT,
        per: Literal["variable", "term"] = DEFAULT,
        change: Mapping[str, str] | None = DEFAULT,
    ) -> Returned:
        """Average marginal effects, effects at the mean, and the effect of a stated change, with standard errors.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            variables: Those whose effects to give; all by default.
            at: The mean of the effect over the fit's rows, or the effect at the mean row. Default: "average".
            values: Variables to fix in every row first.
            per: With `term`: dμ/dη times each coefficient, as if no term moved with another. Default: "variable".
            change: New values of variables, as expressions. Gives the mean change in μ.
        """
        return self._call_method("marginal_effects", locals())

    def roc(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        dataset: DatasetLike | None = DEFAULT,
        where: str | None = DEFAULT,
        threshold: float = DEFAULT,
    ) -> Returned:
        """The ROC curve of a binary model, the area under it with DeLong's error, and a confusion table.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            dataset: The rows to apply the fit to; by default its own dataset.
            where: Keeps the rows where it is true. By default the fit's, and none with `dataset`.
            threshold: A row is predicted to be an event where μ exceeds this. Default: 0.5.
        """
        return self._call_method("roc", locals())

    def cox(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        event: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1"] | ObservedInformationFields | HcFields | ClusterFields = DEFAULT,
        max_iterations: int = DEFAULT,
        start: str | None = DEFAULT,
        strata: list[str] | tuple[str, ...] = DEFAULT,
        ties: Literal["efron", "breslow"] = DEFAULT,
    ) -> Returned:
        """Cox's proportional hazards model of the time until an event, with strata and time-varying regressors.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, without fixed effects or instruments.
            event: 1 or true where the event occurred, and 0 where the row is censored.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most Newton steps to take. Default: 1000.
            start: A column: the row is at risk in (start, time].
            strata: Columns; each combination has a baseline hazard of its own.
            ties: How events at the same time are treated. Default: "efron".
        """
        return self._call_method("cox", locals())

    def kaplan_meier(
        self,
        dataset: DatasetLike,
        *,
        time: str,
        event: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        group: str | None = DEFAULT,
    ) -> Returned:
        """Kaplan-Meier survival curves with their medians, and the log-rank test of groups.

        Args:
            dataset: The id of a dataset.
            time: The time of the event, or that at which the row was censored.
            event: 1 or true where the event occurred, and 0 where the row is censored.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            group: A column; each of its values gets a curve.
        """
        return self._call_method("kaplan_meier", locals())

    def mle(
        self,
        dataset: DatasetLike,
        *,
        log_likelihood: str,
        parameters: Mapping[str, float | ParameterFields],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        definitions: Mapping[str, str] = DEFAULT,
        null: str | list[str] | tuple[str, ...] | None = DEFAULT,
        weights: str | None = DEFAULT,
        vcov: Literal["iid", "opg", "hc0", "hc1", "newey_west"]
        | InformationFields
        | HcFields
        | ClusterFields
        | NeweyWestFields = DEFAULT,
        max_iterations: int = DEFAULT,
    ) -> Returned:
        """Maximum likelihood for any log-likelihood written as an expression, with exact derivatives.

        Args:
            dataset: The id of a dataset.
            log_likelihood: One row's log-likelihood, in columns, parameters and definitions.
            parameters: Name to a start, or to `{start, lower, upper}`. These are the terms, in order.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            definitions: Named expressions, in order. They may hold parameters.
            null: Restrictions to test together, such as `b = 1 - a`: one, or a list.
            weights: A numeric column, stored or derived, that weights the rows.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most iterations that a search may take. Default: 1000.
        """
        return self._call_method("mle", locals())

    def mixture(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        components: int = DEFAULT,
        equal_variances: bool = DEFAULT,
        vcov: Literal["iid", "opg", "hc0", "hc1", "newey_west"]
        | InformationFields
        | HcFields
        | ClusterFields
        | NeweyWestFields = DEFAULT,
        max_iterations: int = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """A mixture of normal distributions for one variable, with each row's probability of belonging to each.

        Args:
            dataset: The id of a dataset.
            variable: The numbers whose distribution is fitted.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            components: How many normal distributions are mixed. Default: 2.
            equal_variances: Whether all components have one standard deviation. Default: false.
            vcov: The covariance: a type's name, or an object with options. Default: {"type": "iid"}.
            max_iterations: The most iterations that a search may take. Default: 1000.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("mixture", locals())

    def gmm(
        self,
        dataset: DatasetLike,
        *,
        parameters: Mapping[str, float | ParameterFields],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        moments: list[str] | tuple[str, ...] | None = DEFAULT,
        residuals: list[str] | tuple[str, ...] | None = DEFAULT,
        instruments: list[str] | tuple[str, ...] = DEFAULT,
        constant: bool = DEFAULT,
        definitions: Mapping[str, str] = DEFAULT,
        estimator: Literal["one_step", "two_step", "iterated", "cue"] = DEFAULT,
        vcov: Literal["hc0", "iid", "newey_west"]
        | IndependentMomentsFields
        | SerialMomentsFields
        | ClusteredMomentsFields = DEFAULT,
        center: bool = DEFAULT,
        max_iterations: int = DEFAULT,
        null: str | list[str] | tuple[str, ...] | None = DEFAULT,
    ) -> Returned:
        """GMM for written moment conditions: one or two steps, iterated, or continuously updated.

        Args:
            dataset: The id of a dataset.
            parameters: Name to a start, or to `{start, lower, upper}`. These are the terms, in order.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            moments: Expressions whose means are 0 at the true parameters.
            residuals: In place of `moments`: each is multiplied by every instrument.
            instruments: With `residuals`: expressions without parameters.
            constant: With `residuals`: whether 1 is the first instrument. Default: true.
            definitions: Named expressions, in order. They may hold parameters.
            estimator: How the weight matrix is found; `cue` updates it continuously. Default: "two_step".
            vcov: The form of S, which gives the weight matrix and the standard errors. Default: {"type": "hc0"}.
            center: Whether each moment's mean is taken off before S is formed. Default: true.
            max_iterations: The most iterations that a search may take. Default: 1000.
            null: Restrictions to test together, such as `b = 1 - a`: one, or a list.
        """
        return self._call_method("gmm", locals())

    def autocorrelation(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        lags: int | None = DEFAULT,
    ) -> Returned:
        """Autocorrelations, partial autocorrelations, the Ljung-Box test and the long-run variance of a series.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            lags: The longest lag. By default 10·log10(n).
        """
        return self._call_method("autocorrelation", locals())

    def unit_root(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        trend: Literal["none", "constant", "trend"] = DEFAULT,
        lags: int | Literal["aic", "bic"] | None = DEFAULT,
        max_lags: int | None = DEFAULT,
        kpss_lags: int | None = DEFAULT,
    ) -> Returned:
        """The augmented Dickey-Fuller and KPSS tests of whether a series has a unit root.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            trend: The deterministic terms; "trend" is a constant and time. Default: "constant".
            lags: Lagged differences in the ADF regression, or a criterion. By default (n − 1)^(1/3).
            max_lags: The most lags that a criterion tries. By default 12·(n/100)^¼.
            kpss_lags: Lags in KPSS's long-run variance. By default 4·(n/100)^¼.
        """
        return self._call_method("unit_root", locals())

    def arima(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        order: Sequence[int] | Literal["auto"],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        seasonal: Sequence[int] | Literal["auto"] | None = DEFAULT,
        season: int | None = DEFAULT,
        constant: bool | None = DEFAULT,
        estimator: Literal["ml", "css", "yule_walker"] = DEFAULT,
        max_order: Sequence[int] = DEFAULT,
        criterion: Literal["aic", "bic"] = DEFAULT,
        regressors: list[str] | tuple[str, ...] = DEFAULT,
    ) -> Returned:
        """Seasonal ARIMA with regressors and holes, by exact likelihood; the orders may be chosen for you.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            order: [p, d, q]: the AR lags, the differences and the MA lags. "auto" chooses them.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            seasonal: [P, D, Q, s]: the same for seasons of s periods. "auto" chooses P, D and Q.
            season: For "seasonal": "auto", the periods in a season. By default the calendar's: 4 for quarters, 12 for
                months, 52 for weeks, 7 for days, 24 for hours.
            constant: A mean, or with one difference a drift. By default only a model without differences has one.
            estimator: Exact likelihood, conditional least squares, or Yule-Walker. Default: "ml".
            max_order: For "auto": the largest p and q to try. Default: [2, 2].
            criterion: For "auto": the criterion to minimize. Default: "aic".
            regressors: Numeric expressions, differenced along with the variable.
        """
        return self._call_method("arima", locals())

    def var(
        self,
        dataset: DatasetLike,
        *,
        variables: list[str] | tuple[str, ...],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        lags: int | Literal["aic", "bic"] = DEFAULT,
        max_lags: int = DEFAULT,
        horizon: int = DEFAULT,
        replications: int | None = DEFAULT,
        seed: int = DEFAULT,
    ) -> Returned:
        """A vector autoregression, with Granger causality tests, impulse responses and a variance decomposition.

        Args:
            dataset: The id of a dataset.
            variables: The series. Their order is that of the Cholesky factor.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            lags: The lags in each equation, or a criterion to choose by. Default: 1.
            max_lags: The most lags that a criterion tries. Default: 8.
            horizon: The last period of the impulse responses. Default: 10.
            replications: Bootstrap replications for the bands of the impulse responses; 0 for no bands. By default
                100, unless the model is large.
            seed: Fixes the random numbers of the bands. Default: 0.
        """
        return self._call_method("var", locals())

    def garch(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        order: Sequence[int] = DEFAULT,
        vcov: Literal["iid", "hc0"] | ObservedHessianFields | QuasiLikelihoodFields = DEFAULT,
    ) -> Returned:
        """ARCH and GARCH models of a series' changing variance, by Gaussian likelihood.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            order: [a, g]: the lags of the squared shock and of the variance. [1, 0] is an ARCH(1). Default: [1, 1].
            vcov: The covariance: the observed Hessian (iid) or the sandwich (hc0). Default: {"type": "iid"}.
        """
        return self._call_method("garch", locals())

    def forecast(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        horizon: int = DEFAULT,
        levels: Sequence[float] = DEFAULT,
        back_transform: Literal["none", "median", "mean"] = DEFAULT,
        future: Mapping[str, Sequence[float]] | DatasetLike = DEFAULT,
    ) -> Returned:
        """Forecasts with intervals from an arima, ets, var, vecm or garch job.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            horizon: The number of periods ahead. Default: 10.
            levels: Levels of more intervals: [0.8] adds the columns low_80 and high_80.
            back_transform: For a variable written log(x): forecasts the median or the mean of x itself. Default:
                "none".
            future: For an arima with regressors: each one's value in each period ahead. Or the id of a dataset with
                the by columns, the time and the regressors.
        """
        return self._call_method("forecast", locals())

    def arma_process(
        self,
        *,
        level: float = DEFAULT,
        ar: Sequence[float] = DEFAULT,
        ma: Sequence[float] = DEFAULT,
        intercept: float = DEFAULT,
        sigma: float = DEFAULT,
        lags: int = DEFAULT,
        simulate: int | None = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """The roots, moments, autocorrelations, impulse response and a simulated path of a given ARMA process.

        Args:
            level: The confidence level. Default: 0.95.
            ar: The coefficients of y(t−1), y(t−2), ….
            ma: The coefficients of e(t−1), e(t−2), ….
            intercept: The constant in the equation, which is not the mean. Default: 0.0.
            sigma: The standard deviation of the shock e. Default: 1.0.
            lags: The last lag of the responses and autocorrelations. Default: 20.
            simulate: Adds a Gaussian path of this length.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("arma_process", locals())

    def diebold_mariano(
        self,
        dataset: DatasetLike,
        *,
        errors: list[str] | tuple[str, ...],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        horizon: int = DEFAULT,
        loss: str = DEFAULT,
        alternative: Literal["two_sided", "less", "greater"] = DEFAULT,
        variance: Literal["acf", "bartlett"] = DEFAULT,
        lags: int | None = DEFAULT,
        small_sample: bool = DEFAULT,
    ) -> Returned:
        """The Diebold-Mariano test of whether two forecasts are equally accurate.

        Args:
            dataset: The id of a dataset.
            errors: The errors of two forecasts. The alternative "greater" is that the second is better.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            horizon: How many periods ahead the forecasts are. Default: 1.
            loss: "squared", "absolute", or an expression in the error e. Default: "squared".
            alternative: The side that the p-value looks at; intervals stay two-sided. Default: "two_sided".
            variance: Whether the autocovariances of the loss count in full or with Bartlett's weights. Default:
                "acf".
            lags: The last autocovariance. By default horizon − 1.
            small_sample: false drops the small-sample factor, and uses the normal, not t. Default: true.
        """
        return self._call_method("diebold_mariano", locals())

    def backtest(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        models: Mapping[
            str, ArimaModelFields | EtsModelFields | AutoForecastModelFields | VarModelFields | OlsModelFields
        ],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        horizon: int = DEFAULT,
        loss: str = DEFAULT,
        alternative: Literal["two_sided", "less", "greater"] = DEFAULT,
        variance: Literal["acf", "bartlett"] = DEFAULT,
        origins: int = DEFAULT,
        step: int = DEFAULT,
        all_horizons: bool = DEFAULT,
        season: int | None = DEFAULT,
        window: Literal["expanding", "rolling"] = DEFAULT,
    ) -> Returned:
        """Compares models by their out-of-sample forecasts, refitting each at every origin.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            models: By name, arima, ets, auto_forecast, var or ols requests, without the dataset's fields.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            horizon: How many periods ahead the forecasts are. Default: 1.
            loss: "squared", "absolute", or an expression in the error e. Default: "squared".
            alternative: The side that the p-value looks at; intervals stay two-sided. Default: "two_sided".
            variance: Whether the autocovariances of the loss count in full or with Bartlett's weights. Default:
                "acf".
            origins: How many of the last periods to forecast from. Default: 20.
            step: The periods between origins. The last origin stays. Default: 1.
            all_horizons: Averages each origin's losses and scores over the horizons 1…h. Default: false.
            season: The lag of the naive forecast that scales MASE. By default the calendar's: 4 for quarters, 12 for
                months, 52 for weeks, 7 for days, 24 for hours.
            window: Fit on all periods up to an origin, or on as many as the first origin has. Default: "expanding".
        """
        return self._call_method("backtest", locals())

    def ets(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        season: int | None = DEFAULT,
        model: str = DEFAULT,
        damped: bool | None = DEFAULT,
    ) -> Returned:
        """Exponential smoothing with a level, a trend and a season; the form may be chosen for you.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            season: The periods in a season. By default the calendar's: 4 for quarters, 12 for months, 52 for weeks, 7
                for days, 24 for hours.
            model: Three letters: the error (A, M), the trend (N, A) and the season (N, A, M), for none, additive or
                multiplicative. Z chooses by AICc. Default: "ZZZ".
            damped: Whether the trend is damped. By default AICc chooses.
        """
        return self._call_method("ets", locals())

    def stl(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        season: int | Sequence[int] | None = DEFAULT,
        seasonal_window: int | Sequence[int] | None = DEFAULT,
        robust: bool = DEFAULT,
    ) -> Returned:
        """Decomposes a series into a trend, one or several seasons and a remainder, by loess (STL).

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            season: The periods in a season, or a list of them. By default the calendar's: 4 for quarters, 12 for
                months, 52 for weeks, 7 for days, 24 for hours.
            seasonal_window: The odd number of cycles that a season is smoothed over, or one for each season. By
                default 11, 15, … from the shortest season up.
            robust: Downweights outliers, so that they end up in the remainder. Default: false.
        """
        return self._call_method("stl", locals())

    def auto_forecast(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        season: int | Sequence[int] | None = DEFAULT,
        models: Sequence[Literal["seasonal_naive", "theta", "ets", "arima", "stl", "combination"]] = DEFAULT,
        origins: int | None = DEFAULT,
        step: int | None = DEFAULT,
        horizon: int = DEFAULT,
        levels: Sequence[float] = DEFAULT,
        back_transform: Literal["none", "median"] = DEFAULT,
    ) -> Returned:
        """Forecasts a series, or thousands with by, by combining models that it validates on the past.

        Args:
            dataset: The id of a dataset.
            variable: The series, in the order of index.time or else of the file.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            season: The periods in a season, or a list of them. By default the calendar's: 4 for quarters, 12 for
                months, 52 for weeks, 7 for days, 24 for hours.
            models: The models to try. With "combination" they are combined, and without it the best is chosen.
                Default: ["seasonal_naive", "theta", "ets", "arima", "stl", "combination"].
            origins: The number of origins to validate on. By default 3, if the series allows.
            step: The periods between origins. By default half the horizon.
            horizon: The number of periods ahead. Default: 10.
            levels: The levels of the intervals, which name their columns: low_80. Default: [0.8, 0.95].
            back_transform: For a variable written log(x): forecasts the median of x itself. Default: "none".
        """
        return self._call_method("auto_forecast", locals())

    def cointegration(
        self,
        dataset: DatasetLike,
        *,
        variables: list[str] | tuple[str, ...],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        lags: int = DEFAULT,
        trend: Literal["constant", "restricted_constant", "trend"] = DEFAULT,
        test: Literal["johansen", "engle_granger"] = DEFAULT,
    ) -> Returned:
        """The Johansen and Engle-Granger tests of whether trending series move together in the long run.

        Args:
            dataset: The id of a dataset.
            variables: The series in levels. The relations are normalized on the first ones.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            lags: The lagged differences, which are one fewer than a VAR's lags in levels. Default: 1.
            trend: "constant" lets the series drift, "restricted_constant" puts a constant in the relations only, and
                "trend" adds a trend to the relations. Default: "constant".
            test: Johansen's tests of the rank, or Engle and Granger's test for one relation. Default: "johansen".
        """
        return self._call_method("cointegration", locals())

    def vecm(
        self,
        dataset: DatasetLike,
        *,
        variables: list[str] | tuple[str, ...],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        lags: int = DEFAULT,
        trend: Literal["constant", "restricted_constant", "trend"] = DEFAULT,
        rank: int = DEFAULT,
    ) -> Returned:
        """A vector error-correction model: the long-run relations among series, and how each adjusts to them.

        Args:
            dataset: The id of a dataset.
            variables: The series in levels. The relations are normalized on the first ones.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            lags: The lagged differences, which are one fewer than a VAR's lags in levels. Default: 1.
            trend: "constant" lets the series drift, "restricted_constant" puts a constant in the relations only, and
                "trend" adds a trend to the relations. Default: "constant".
            rank: The number of cointegrating relations, below the number of variables. Default: 1.
        """
        return self._call_method("vecm", locals())

    def local_projection(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        shock: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        horizon: int = DEFAULT,
        lags: int = DEFAULT,
        controls: list[str] | tuple[str, ...] = DEFAULT,
        cumulative: bool = DEFAULT,
        effects: Literal["entity", "twoways"] | None = DEFAULT,
        vcov: Literal["iid", "hc0", "hc1", "hc2", "hc3", "hc4", "newey_west", "driscoll_kraay"]
        | IidFields
        | HcFields
        | HcLeverageFields
        | ClusterFields
        | FewClustersFields
        | NeweyWestFields
        | DriscollKraayFields
        | ConleyFields
        | None = DEFAULT,
    ) -> Returned:
        """Impulse responses by local projections, for one series or a panel.

        Args:
            dataset: The id of a dataset.
            variable: The series that responds.
            shock: The series whose effect is traced.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            horizon: The last period after the shock. Default: 10.
            lags: The lags of the variable and of the shock among the regressors. Default: 1.
            controls: More regressors. They are not lagged unless written so.
            cumulative: Explains y(t+h) − y(t−1), with lags of Δy in place of those of y. Default: false.
            effects: For a panel: fixed effects of the entities (the default), or of the periods too.
            vcov: As in ols. By default newey_west with h + 1 lags, or for a panel clusters by entity.
        """
        return self._call_method("local_projection", locals())

    def penalized(
        self,
        dataset: DatasetLike,
        *,
        formula: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        penalty: Literal["lasso", "ridge", "elastic_net"] = DEFAULT,
        l1_ratio: float = DEFAULT,
        lambda_: float | Sequence[float] | None = DEFAULT,
        select: Literal["cv", "cv_1se", "aic", "bic"] = DEFAULT,
        folds: int | str = DEFAULT,
        standardize: bool = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """Lasso, ridge and elastic net along a path of penalties, chosen by cross-validation or a criterion.

        Args:
            dataset: The id of a dataset.
            formula: `y ~ regressors`, with a constant.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            penalty: The kind of penalty. Default: "lasso".
            l1_ratio: For elastic_net: the lasso's share of the penalty. Default: 0.5.
            lambda_: The penalty's weight, or several to choose from; by default a path of 100.
            select: How one of several lambdas is chosen. Default: "cv".
            folds: For cv and cv_1se: a number of random folds, or a column whose values are folds. Default: 10.
            standardize: Whether the penalty applies to standardized columns. Default: true.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("penalized", locals())

    def describe(
        self,
        dataset: DatasetLike,
        *,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        variables: list[str] | tuple[str, ...] | None = DEFAULT,
    ) -> Returned:
        """Means, spreads, quantiles, shapes and correlations of several variables.

        Args:
            dataset: The id of a dataset.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            variables: By default every numeric or boolean column.
        """
        return self._call_method("describe", locals())

    def mean_test(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        group: str | None = DEFAULT,
        ref: str | bool | int | float | None = DEFAULT,
        null_value: float = DEFAULT,
        alternative: Literal["two_sided", "less", "greater"] = DEFAULT,
        distribution: Literal["t", "normal"] = DEFAULT,
    ) -> Returned:
        """The t or z test of a mean, or Welch's test of the difference between two groups.

        Args:
            dataset: The id of a dataset.
            variable: The values whose mean is tested.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            group: A column with two values. The difference is the other one minus `ref`.
            ref: The value of `group` that is subtracted; by default the second in sorted order.
            null_value: The mean, or the difference, under the null hypothesis. Default: 0.
            alternative: The side that the p-value looks at; intervals stay two-sided. Default: "two_sided".
            distribution: Of the statistic, for the test and the interval. Default: "t".
        """
        return self._call_method("mean_test", locals())

    def proportion_test(
        self,
        dataset: DatasetLike | None = DEFAULT,
        *,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        variable: str | None = DEFAULT,
        group: str | None = DEFAULT,
        ref: str | bool | int | float | None = DEFAULT,
        successes: int | None = DEFAULT,
        trials: int | None = DEFAULT,
        null_value: float = DEFAULT,
        interval: Literal["exact", "wilson", "wald"] = DEFAULT,
        alternative: Literal["two_sided", "less", "greater"] = DEFAULT,
    ) -> Returned:
        """Exact and normal tests of a proportion, or of the difference between two groups, from data or counts.

        Args:
            dataset: The id of a dataset; leave out with counts.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            variable: With a dataset: 0 and 1, or a condition.
            group: A column with two values. The difference is the other one minus `ref`.
            ref: The value of `group` that is subtracted; by default the second in sorted order.
            successes: In place of a dataset: the number of successes.
            trials: In place of a dataset: the number of trials.
            null_value: For one sample: the share under the null hypothesis. Default: 0.5.
            interval: For one sample: the kind of interval. Default: "exact".
            alternative: The side that the p-value looks at; intervals stay two-sided. Default: "two_sided".
        """
        return self._call_method("proportion_test", locals())

    def power(
        self,
        *,
        test: Literal["mean", "two_means", "proportion", "two_proportions"],
        level: float = DEFAULT,
        n: int | None = DEFAULT,
        effect: float | None = DEFAULT,
        power: float | None = DEFAULT,
        size: float = DEFAULT,
        alternative: Literal["two_sided", "less", "greater"] = DEFAULT,
        sd: float = DEFAULT,
        distribution: Literal["t", "normal", "exact"] | None = DEFAULT,
        null_value: float = DEFAULT,
        threshold: float | None = DEFAULT,
        effects: Sequence[float] | None = DEFAULT,
    ) -> Returned:
        """The power, sample size or detectable effect of a test of means or of proportions.

        Args:
            test: The test whose power is wanted.
            level: The confidence level. Default: 0.95.
            n: The sample size; for two groups, of each group.
            effect: The true value minus the null value, in the data's units.
            power: The chance of rejecting the null hypothesis.
            size: The test's size; half in each tail if it is two-sided. Default: 0.05.
            alternative: The side that the p-value looks at; intervals stay two-sided. Default: "two_sided".
            sd: For means: the standard deviation of one value. Default: 1.
            distribution: By default t for means, exact for a proportion and normal for two.
            null_value: For proportions: the share under the null, or the control group's. Default: 0.5.
            threshold: For a one-sided proportion: reject beyond this share.
            effects: Where to compute the curve.
        """
        return self._call_method("power", locals())

    def density(
        self,
        dataset: DatasetLike,
        *,
        variable: str,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        kernel: Literal["gaussian", "epanechnikov", "triangular", "uniform"] = DEFAULT,
        bandwidth: float | None = DEFAULT,
        points: Sequence[float] | None = DEFAULT,
    ) -> Returned:
        """An exact kernel estimate of a variable's density.

        Args:
            dataset: The id of a dataset.
            variable: The values whose density is estimated.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            kernel: Each is scaled to a variance of 1. Default: "gaussian".
            bandwidth: The kernel's standard deviation; Silverman's by default.
            points: Where to estimate; 512 even steps by default.
        """
        return self._call_method("density", locals())

    def pca(
        self,
        dataset: DatasetLike,
        *,
        variables: list[str] | tuple[str, ...],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        scale: bool = DEFAULT,
        components: int | None = DEFAULT,
    ) -> Returned:
        """Principal components: their variances, loadings and scores.

        Args:
            dataset: The id of a dataset.
            variables: The variables to summarize.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            scale: Whether each variable is divided by its standard deviation. Default: true.
            components: How many to keep; all by default.
        """
        return self._call_method("pca", locals())

    def experiment(
        self,
        dataset: DatasetLike,
        *,
        arm: str,
        control: str | bool | int | float,
        metrics: Mapping[str, MetricFields],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        unit: str | None = DEFAULT,
        segments: list[str] | tuple[str, ...] = DEFAULT,
        allocation: Mapping[str, float] | None = DEFAULT,
        adjust: Literal["holm", "bh", "none"] = DEFAULT,
        sequential: SequentialFields | None = DEFAULT,
    ) -> Returned:
        """An A/B test: each arm against the control on many metrics and segments, with CUPED and sequential tests.

        Args:
            dataset: The id of a dataset.
            arm: The column that holds each row's arm.
            control: The control's value in that column.
            metrics: The metrics to compare, by name.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            unit: The column that was randomized; by default each row is a unit.
            segments: Columns whose levels are each analyzed separately too.
            allocation: Each arm's planned weight; by default equal.
            adjust: The correction behind `p_adjusted`: Holm's, or Benjamini and Hochberg's. Default: "holm".
            sequential: Makes the comparisons valid however often you look.
        """
        return self._call_method("experiment", locals())

    def chi_square_test(
        self,
        dataset: DatasetLike,
        *,
        variables: list[str] | tuple[str, ...],
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        counts: str | None = DEFAULT,
        expected: Mapping[str, float] | None = DEFAULT,
    ) -> Returned:
        """Pearson's chi-square test that two categories are independent, or that one has given shares.

        Args:
            dataset: The id of a dataset.
            variables: Two columns for independence, or one for goodness of fit.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            counts: A column of frequencies; by default each row counts once.
            expected: For one column: each level's weight; by default equal.
        """
        return self._call_method("chi_square_test", locals())

    def bootstrap(
        self,
        fit: JobLike,
        *,
        level: float = DEFAULT,
        scheme: Literal["pairs", "cluster", "block", "subsample", "residual", "wild", "parametric"] | None = DEFAULT,
        replications: int = DEFAULT,
        interval: Literal["percentile", "basic", "normal", "bca", "studentized"] = DEFAULT,
        expressions: Mapping[str, str] = DEFAULT,
        cluster: str | None = DEFAULT,
        weights: Literal["rademacher", "mammen", "webb"] = DEFAULT,
        block_length: int | None = DEFAULT,
        coordinates: CoordinatesFields | None = DEFAULT,
        subsample_size: int | None = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """Standard errors, bias and intervals for any fitted model, from refitting it to resampled data.

        Args:
            fit: The id of a succeeded job.
            level: The confidence level. Default: 0.95.
            scheme: How a replicate's data are drawn; by default it follows the fit.
            replications: How many times the data are drawn. Default: 999.
            interval: The kind of confidence interval. Default: "percentile".
            expressions: Functions of the terms to bootstrap too, by name.
            cluster: For cluster and wild: the clusters; by default the fit's.
            weights: The distribution of the wild weights. Default: "rademacher".
            block_length: For block: the rows or periods in a run; about n^(1/3) by default.
            coordinates: For block: draws blocks of neighboring places. By default those of a `conley` fit.
            subsample_size: For subsample: the rows drawn; about n^(2/3) by default.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("bootstrap", locals())

    def wild_cluster_test(
        self,
        fit: JobLike,
        *,
        null: str,
        level: float = DEFAULT,
        cluster: str | None = DEFAULT,
        weights: Literal["rademacher", "mammen", "webb"] = DEFAULT,
        replications: int = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """A test and an interval for one linear restriction that hold their size with few clusters.

        Args:
            fit: The id of a succeeded job.
            null: One linear restriction with a number on the right, such as `a - 2*b = 0.5`.
            level: The confidence level. Default: 0.95.
            cluster: The clusters; by default the fit's, else `index.entity`.
            weights: The distribution of the wild weights. Default: "rademacher".
            replications: How many times the data are drawn. Default: 9999.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("wild_cluster_test", locals())

    def simulate(
        self,
        fits: Mapping[str, Mapping[str, Any]],
        *,
        n: int,
        variables: Mapping[str, str],
        level: float = DEFAULT,
        replications: int = DEFAULT,
        groups: int | None = DEFAULT,
        panel: bool = DEFAULT,
        truth: Mapping[str, float] = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """A Monte Carlo study: the bias, spread, coverage and rejection rates of fits on random tables.

        Args:
            fits: Requests without a dataset, by name.
            n: The rows in each table. The column `t` counts them from 1.
            variables: Columns, computed in order; `rnorm()` and the like draw.
            level: The confidence level. Default: 0.95.
            replications: How many times the data are drawn. Default: 1000.
            groups: Adds the column `group`, which cuts the rows into this many runs.
            panel: With groups: each is an entity, in which `t` and `ar()` start anew. Default: false.
            truth: True values, by `TERM` or by `FIT/TERM`.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("simulate", locals())

    def bayes(
        self,
        dataset: DatasetLike,
        *,
        level: float = DEFAULT,
        columns: Mapping[str, str] = DEFAULT,
        where: str | None = DEFAULT,
        index: IndexFields = DEFAULT,
        by: list[str] | tuple[str, ...] | None = DEFAULT,
        formula: str | None = DEFAULT,
        family: Literal["gaussian", "logit", "probit", "poisson"] = DEFAULT,
        log_likelihood: str | None = DEFAULT,
        parameters: Mapping[str, float | ParameterFields] | None = DEFAULT,
        definitions: Mapping[str, str] = DEFAULT,
        priors: Mapping[
            str,
            Literal["flat"]
            | NormalFields
            | StudentTFields
            | HalfNormalFields
            | GammaFields
            | InverseGammaFields
            | BetaFields
            | UniformFields
            | FlatFields,
        ] = DEFAULT,
        sampler: Literal["nuts", "metropolis"] = DEFAULT,
        chains: int = DEFAULT,
        warmup: int = DEFAULT,
        draws: int = DEFAULT,
        target_acceptance: float = DEFAULT,
        proposal_scale: float | Mapping[str, float] | None = DEFAULT,
        seed: int | None = DEFAULT,
    ) -> Returned:
        """Bayesian regression, or any written likelihood, by the no-U-turn sampler or Metropolis-Hastings.

        Args:
            dataset: The id of a dataset.
            level: The confidence level. Default: 0.95.
            columns: Derived columns, computed in order.
            where: Keeps the rows where it is true.
            index: Orders the rows for lags, HAC, panels and time series.
            by: Runs the request for each group of rows.
            formula: `y ~ regressors`, with no fixed effects or instruments.
            family: With `formula`: how the outcome is distributed. `gaussian` adds the term `sigma`. Default:
                "gaussian".
            log_likelihood: In place of `formula`: one row's log-likelihood.
            parameters: With `log_likelihood`: as for `mle`.
            definitions: Named expressions, in order. They may hold parameters.
            priors: Term to prior. `*` stands for the terms without an entry, but not for a formula's `sigma`.
            sampler: The no-U-turn sampler, or a random walk. Default: "nuts".
            chains: Independent chains, which workers can share. Default: 4.
            warmup: Iterations of each chain that tune the sampler and are discarded. Default: 1000.
            draws: Iterations of each chain that are kept. Default: 1000.
            target_acceptance: With `nuts`: higher takes shorter, safer steps. Default: 0.8.
            proposal_scale: With `metropolis`: the steps' standard deviation, or each term's. Left out, it is learned.
            seed: Fixes the random numbers. Left out, one is drawn and shown in the job's request.
        """
        return self._call_method("bayes", locals())

    def transform(
        self,
        dataset: DatasetLike,
        *,
        steps: Sequence[
            WhereFields
            | ColumnsFields
            | SelectFields
            | RenameFields
            | SortFields
            | AggregateFields
            | JoinFields
            | UnpivotFields
            | PivotFields
            | StackFields
        ],
        level: float = DEFAULT,
        index: IndexFields = DEFAULT,
        name: str | None = DEFAULT,
    ) -> Returned:
        """Filters, derives, aggregates, joins and reshapes a dataset, and saves the result as a new one.

        Args:
            dataset: The id of a dataset.
            steps: What to do to the dataset, in order.
            level: The confidence level. Default: 0.95.
            index: Orders the rows for lags, in every step that takes one.
            name: What to call the new dataset.
        """
        return self._call_method("transform", locals())

    def import_(
        self,
        *,
        source: str,
        level: float = DEFAULT,
        table: str | None = DEFAULT,
        path: str | None = DEFAULT,
        select: list[str] | tuple[str, ...] | None = DEFAULT,
        where: str | None = DEFAULT,
        read: Mapping[str, Any] = DEFAULT,
        append_to: str | None = DEFAULT,
    ) -> Returned:
        """Loads a PostgreSQL table, or files from a bucket or a folder, as a dataset.

        Args:
            source: The name of a source, as `GET /v1/sources` lists them.
            level: The confidence level. Default: 0.95.
            table: In a database: a table or view, such as `public.sales`.
            path: In a bucket or folder: a file, a folder, or a pattern such as `events/*/*.parquet`.
            select: The columns to import. By default, all of them.
            where: Keeps the rows where it is true.
            read: For files: the options of an upload.
            append_to: A dataset whose rows go before the imported ones. If it is an `@alias`, the alias moves too.
        """
        return self._call_method("import", locals())
