"""`sensitivity`: how strong an omitted variable must be to overturn a coefficient (Cinelli and Hazlett, 2020).

Let a confounder explain the share R²_D of what the other regressors leave of the term, and the share R²_Y of the
outcome's residual variance. With df residual degrees of freedom, including it would change the estimate by

    |bias| = se √(df R²_Y R²_D / (1 − R²_D)),  and its standard error to se √((1 − R²_Y)/(1 − R²_D) · df/(df − 1))

The robustness value is the least R²_D = R²_Y that reduces the estimate by a given share. R, Stata: `sensemakr`.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.request import FitRequest, Preview
from estimation.contract.result import Result, table
from estimation.covariance.options import Iid
from estimation.design.matrix import INTERCEPT
from estimation.errors import Problem, no_such, quoted, shortened
from estimation.models.causal.captions import rounded
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.distributions import critical_value
from estimation.plots.charts import ACCENT, MAIN, MUTED, Spec, chart, data, layer, quantity

_CONTOURS = 8
_CURVE_POINTS = 60
_MOST_LABELS = 12


class SensitivityRequest(FitRequest):
    method: Literal["sensitivity"]
    term: str = Field(description="The slope whose estimate an omitted variable may bias.")
    benchmarks: list[str] = Field(
        default_factory=list, max_length=100, description="Other slopes, each a yardstick for the omitted variable."
    )
    multiples: list[Annotated[float, Field(gt=0)]] = Field(
        [1, 2, 3], min_length=1, max_length=100, description="The omitted variable's strength relative to a benchmark."
    )
    reduction: float = Field(1, gt=0, description="The share of the estimate that is to be explained away.")

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if not self.benchmarks:
            self.refuse("multiples", because='needs "benchmarks"')
        if self.term in self.benchmarks:
            raise ValueError('"term" cannot be its own benchmark')
        if INTERCEPT in (self.term, *self.benchmarks):
            raise ValueError(f'"term" and "benchmarks" take slopes, and "{INTERCEPT}" is none')
        return self

    def check(self, preview: Preview) -> None:
        if getattr(preview.fit(self.fit, self.method), "restrictions", None):
            raise Problem("invalid_request", '"sensitivity" needs a fit without "restrictions".')


@dataclass(frozen=True)
class _Coefficient:
    """An estimate with its classical standard error and the residual degrees of freedom."""

    estimate: float
    std_error: float
    df: int

    @property
    def cohens_f(self) -> float:
        return abs(self.estimate) / self.std_error / np.sqrt(self.df)

    @property
    def partial_r2(self) -> float:
        """The share of the outcome's remaining variance that the term explains."""
        return self.cohens_f**2 / (1 + self.cohens_f**2)

    def robustness_value(self, reduction: float, level: float | None = None) -> float:
        """With a `level`, the strength at which the interval, not the estimate, reaches the reduced value."""
        f = reduction * self.cohens_f
        critical = 0.0 if level is None else float(critical_value(level, self.df - 1)) / np.sqrt(self.df - 1)
        if f <= critical:
            return 0.0
        if f * critical > 1:  # A confounder that explained as much of the outcome would narrow the interval too much.
            return (f**2 - critical**2) / (1 + f**2)
        return 2 / (1 + np.sqrt(1 + 4 / (f - critical) ** 2))

    def adjusted(self, r2_treatment: Vector, r2_outcome: Vector) -> tuple[Vector, Vector]:
        """The estimates, moved toward zero, and the standard errors once such confounders are included."""
        bias = self.std_error * np.sqrt(self.df * r2_outcome * r2_treatment / (1 - r2_treatment))
        inflation = np.sqrt((1 - r2_outcome) / (1 - r2_treatment) * self.df / (self.df - 1))
        return self.estimate - np.copysign(bias, self.estimate), self.std_error * inflation


@method(
    summary="How strong an omitted variable would have to be to overturn a regression coefficient.",
    example=Example(
        {"method": "sensitivity", "fit": "$1", "term": "educ", "benchmarks": ["exper"]},
        data="wooldridge/wage1",
        fits=({"method": "ols", "dataset": "$data", "formula": "lwage ~ educ + exper + tenure + female + married"},),
    ),
)
def sensitivity(request: SensitivityRequest, context: Context) -> Result:
    fit = context.fit(request.fit, OlsFit)
    positions = [_position(name, fit) for name in (request.term, *request.benchmarks)]
    if positions[0] in positions[1:]:
        raise Problem("invalid_request", '"term" cannot be its own benchmark.')
    df = fit.sample.n - fit.parameters
    if df < 2:
        raise Problem("too_few_observations", "The fit has no degree of freedom to spare for an omitted variable.")
    if fit.regression.rss == 0:
        raise Problem("not_identified", "The fit is perfect, so no omitted variable has anything left to explain.")
    if fit.vcov.type != "iid":
        warn(
            "assumes_iid",
            f'The fit has the vcov "{fit.vcov.type}", but this analysis needs classical standard errors. The adjusted '
            'estimates and "robustness_value" hold as they are. The intervals and "robustness_value_alpha" may not.',
        )
    covariance = fit.regression.covariance(Iid()).of_terms(positions)
    term, *benchmarks = (
        _Coefficient(*pair, df) for pair in zip(fit.estimates[positions], covariance.std_errors, strict=True)
    )
    name = fit.terms[positions[0]]

    result = Result(estimate_rows([name], [term.estimate], [term.std_error], df, request.level))
    result.sample, result.vcov = fit.sample.summary(), covariance.summary()
    result.statistics = {
        "partial_r2": term.partial_r2,
        "robustness_value": term.robustness_value(request.reduction),
        "robustness_value_alpha": term.robustness_value(request.reduction, request.level),
    }
    # The correlation of two coefficients is, but for its sign, the partial correlation of their regressors.
    with_term = (covariance.matrix[0, 1:] / term.std_error / covariance.std_errors[1:]) ** 2
    strengths = _bounds(request, with_term, np.array([each.partial_r2 for each in benchmarks]))
    if benchmarks:
        estimates, std_errors = term.adjusted(*strengths)
        margins = critical_value(request.level, df) * std_errors
        result.tables["bounds"] = table(
            {
                "benchmark": np.repeat(request.benchmarks, len(request.multiples)),
                "multiple": np.tile(np.array(request.multiples, float), len(benchmarks)),
                "r2_treatment": strengths[0],
                "r2_outcome": strengths[1],
                "estimate": estimates,
                "std_error": std_errors,
                "conf_low": estimates - margins,
                "conf_high": estimates + margins,
            }
        )
    result.plots["contour"] = _contour_plot(request, name, term, strengths)
    return result


def _position(name: str, fit: OlsFit) -> int:
    """Spaces in a term's name do not count."""
    for candidates, wanted in ((fit.terms, name), ([t.replace(" ", "") for t in fit.terms], name.replace(" ", ""))):
        if wanted in candidates:
            return candidates.index(wanted)
    if name in fit.regression.dropped:
        raise Problem("unknown_term", f"The fit dropped {quoted([name])} as collinear, so it has no estimate.")
    raise Problem("unknown_term", no_such("term", name, fit.terms))


def _bounds(request: SensitivityRequest, with_term: Vector, with_outcome: Vector) -> Matrix:
    """R²_D and R²_Y for each benchmark and multiple k, from the benchmarks' partial R² (the paper's section 4.4)."""
    k, d, y = np.array(request.multiples), with_term[:, None], with_outcome[:, None]
    r2_treatment = k * d / (1 - d)
    if (impossible := np.argwhere(r2_treatment >= 1)).size:
        row, column = impossible[0]
        raise Problem(
            "invalid_values",
            f"A variable {k[column]:g} times as strong as {quoted([request.benchmarks[row]])} would explain more than "
            f'all of {quoted([request.term])}. Keep "multiples" below {1 / with_term[row] - 1:.3g}.',
        )
    with_benchmark = k * d**2 / ((1 - k * d) * (1 - d))
    r2_outcome = (np.sqrt(k) + np.sqrt(with_benchmark)) ** 2 / (1 - with_benchmark) * y / (1 - y)
    return np.array([r2_treatment.ravel(), r2_outcome.clip(max=1).ravel()])


def _contour_plot(request: SensitivityRequest, name: str, term: _Coefficient, strengths: Matrix) -> Spec:
    """Each contour is exact: for a given bias, R²_Y is proportional to (1 − R²_D)/R²_D."""
    value = term.robustness_value(request.reduction)
    right, top = np.minimum(np.maximum(1.2 * strengths.max(axis=1, initial=0), max(1.4 * value, 0.01)), [0.99, 1])
    x = quantity("x", f"Partial R² of the omitted variable with {name}") | {
        "scale": {"domain": [0, right], "nice": False}
    }
    y = quantity("y", "Partial R² with the outcome") | {"scale": {"domain": [0, top], "nice": False}}
    unit, critical = term.std_error * np.sqrt(term.df), request.reduction * abs(term.estimate)
    largest = unit * np.sqrt(top * right / (1 - right))
    step = (
        critical / max(1, round(critical / largest * _CONTOURS))
        if critical > largest / _CONTOURS
        else largest / _CONTOURS
    )
    layers = []
    for bias in [*(b for b in np.arange(step, 0.93 * largest, step) if not np.isclose(b, critical, atol=0)), critical]:
        factor, color = (bias / unit) ** 2, ACCENT if bias == critical else MUTED
        if not 0 < (first := factor / (factor + top)) < right:
            continue
        xs = np.geomspace(first, right, _CURVE_POINTS)
        ys, label = factor * (1 - xs) / xs, rounded(term.estimate - np.copysign(bias, term.estimate))
        line = {"type": "line", "color": color, "size": 2 if bias == critical else 1}
        text = {"type": "text", "color": color, "align": "left", "dx": 4}
        layers += [
            layer(line, data(x=xs, y=ys), x=x, y=y),
            layer(text, data(x=xs[-1:], y=ys[-1:], label=[label]), x=x, y=y, text={"field": "label"}),
        ]
    names = [f"{k:g}× {shortened(benchmark, 30)}" for benchmark in request.benchmarks for k in request.multiples]
    estimates = [term.estimate, *term.adjusted(*strengths)[0]]
    labels = [f"{each} ({rounded(estimate)})" for each, estimate in zip(["Unadjusted", *names], estimates, strict=True)]
    points = data(x=[0, *strengths[0]], y=[0, *strengths[1]], label=labels)
    text = {"type": "text", "color": MAIN, "align": "left", "dx": 7, "dy": -7}
    layers += [
        layer({"type": "point", "filled": True, "size": 60, "opacity": 1}, points, x=x, y=y),
        layer(text, {"values": points["values"][:_MOST_LABELS]}, x=x, y=y, text={"field": "label"}),
    ]
    subtitle = f"The adjusted estimate. Orange: reduced by {request.reduction:.0%} (robustness value {value:.1%})"
    return chart(f"Sensitivity of {name} to an omitted variable", {"layer": layers}, subtitle) | {"height": 380}
