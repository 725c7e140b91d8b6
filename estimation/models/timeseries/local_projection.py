"""`local_projection`: impulse responses by one regression for each horizon (Jordà, 2005).

    y(t+h) = response[h]·shock(t) + lags of y and of the shock + controls + constant or fixed effects + u(t+h)

The errors of successive periods overlap, so a series gets Newey-West errors with h + 1 lags, and a panel gets errors
clustered by entity. Each regression is an `ols` request. R: `lpirfs`. Stata: `lpirf`.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.inference import estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Json, Result
from estimation.covariance.options import AnyVcov, ByName, Cluster, NeweyWest
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import select
from estimation.errors import Problem, quoted
from estimation.language.formula import read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Name, spell
from estimation.limits import require_memory
from estimation.models.timeseries import plots
from estimation.models.timeseries.model import naming
from estimation.notices import Notice, collecting, warn

_TOLERABLE_BIAS = 0.65
"""In standard errors. A larger bias makes a test at 5% reject more than 10% of the time."""


class LocalProjectionRequest(DataRequest):
    method: Literal["local_projection"]
    variable: Expression = Field(description="The series that responds.")
    shock: Expression = Field(description="The series whose effect is traced.")
    horizon: int = Field(10, ge=0, le=1_000, description="The last period after the shock.")
    lags: int = Field(1, ge=0, le=200, description="The lags of the variable and of the shock among the regressors.")
    controls: list[Expression] = Field(
        default_factory=list, max_length=500, description="More regressors. They are not lagged unless written so."
    )
    cumulative: bool = Field(False, description="Explains y(t+h) − y(t−1), with lags of Δy in place of those of y.")
    effects: Literal["entity", "twoways"] | None = Field(
        None, description="For a panel: fixed effects of the entities (the default), or of the periods too."
    )
    vcov: Annotated[AnyVcov, ByName] | None = Field(
        None, description="As in ols. By default newey_west with h + 1 lags, or for a panel clusters by entity."
    )

    @model_validator(mode="after")
    def _effects_have_their_index(self) -> Self:
        if self.index.entity is None:
            self.refuse("effects", because="is for a panel. Name its entities in index.entity")
        if self.effects == "twoways" and self.index.time is None:
            raise ValueError('"twoways" needs the periods. Name them in index.time')
        return self

    def needs(self, frame: Frame) -> Needs:
        """What every horizon reads in the period of the shock."""
        series = Needs(numbers=tuple(map(parse_expression, (self.variable, self.shock))), labels=self.index.columns)
        series.check(frame)
        regression = Needs.of(read_formula(self.formula(0, is_panel=False), frame.names))
        return series + regression + (Needs() if self.vcov is None else self.vcov.needs(self.index))

    @property
    def shock_term(self) -> str:
        """A number even where the shock is a condition, and under a name that no control has."""
        return spell(parse_expression(f"I(1 * ({_spelled(self.shock)}))"))

    def formula(self, h: int, is_panel: bool) -> str:
        """The shock comes last, so that it is the term to be dropped if the others determine it."""
        y, shock = _spelled(self.variable), _spelled(self.shock)
        outcome = f"lead({y}, {h})" if h else f"({y})"
        outcome, own = (f"{outcome} - lag({y})", f"diff({y})") if self.cumulative else (outcome, y)
        lagged = [f"lag({series}, {lag})" for series in (own, shock) for lag in range(1, self.lags + 1)]
        nodes = map(parse_expression, self.controls)
        controls = [spell(node) if isinstance(node, Name | Call) else f"I({spell(node)})" for node in nodes]
        effects = self.index.columns[: 2 if self.effects == "twoways" else 1] if is_panel else ()
        regressors = " + ".join([*lagged, *controls, self.shock_term])
        return f"I({outcome}) ~ {regressors}" + (f" | {' + '.join(map(spell, effects))}" if effects else "")

    def vcov_at(self, h: int, is_panel: bool) -> AnyVcov:
        option = self.vcov or (Cluster(by=[str(self.index.entity)]) if is_panel else NeweyWest())
        if isinstance(option, NeweyWest) and option.lags is None:
            return option.model_copy(update={"lags": h + 1})
        return option


def _spelled(expression: str) -> str:
    """Parsed and written again, so that it is one whole expression wherever it is put."""
    return spell(parse_expression(expression))


def _project(request: LocalProjectionRequest, h: int, is_panel: bool, context: Context) -> tuple[Json, Json, Json]:
    """The row of `response[h]`, and the summaries of the regression's sample and covariance."""
    body: dict[str, Any] = {"method": "ols", "dataset": request.dataset, "index": request.index}
    body |= {"formula": request.formula(h, is_panel), "vcov": request.vcov_at(h, is_panel)}
    try:
        fit = context.answer(context.methods.read(body))
        assert isinstance(fit, Fit)
    except Problem as problem:
        if problem.code != "not_identified":
            raise
        fit = None
    if fit is None or request.shock_term not in fit.terms:
        others = "the fixed effects, the lags or the controls" if is_panel else "the constant, the lags or the controls"
        raise Problem("not_identified", f"The shock {quoted([request.shock])} is absorbed by {others}.")
    j, covariance = fit.terms.index(request.shock_term), fit.covariance
    df = covariance.df if covariance.term_df is None else covariance.term_df[j]
    numbers = fit.estimates[[j]], covariance.std_errors[[j]]
    (row,) = estimate_rows([f"response[{h}]"], *numbers, df, request.level, nobs=[fit.sample.n], df=[df])
    return row, fit.sample.summary(), covariance.summary()


def _warn_of_nickell_bias(rows: Sequence[Json], entities: int) -> None:
    """Removing entity means biases a response by about the sum of the other responses, over the number of periods.

    See Herbst and Johannsen (2024). The responses up to the last horizon stand for all of them.
    """
    responses = np.array([row["estimate"] for row in rows])
    for h, row in enumerate(rows):
        periods = row["nobs"] / entities
        if abs(responses.sum() - responses[h]) / periods > _TOLERABLE_BIAS * row["std_error"] > 0:
            warn(
                "nickell_bias",
                f"With about {periods:.0f} periods for each entity, the fixed effects bias the responses, first at the "
                f"horizon {h}, by an amount that is not small beside the standard error. Use a longer panel.",
            )
            return


@method(
    summary="Impulse responses by local projections, for one series or a panel.",
    example=Example(
        {
            "method": "local_projection",
            "dataset": "$data",
            "variable": "unemp",
            "shock": "diff(tbill)",
            "lags": 2,
            "horizon": 8,
        },
        data="AER/USMacroG",
    ),
    capabilities=("adjust", "shrink"),
)
def local_projection(request: LocalProjectionRequest, context: Context) -> Result:
    frame, entity = context.frame(request), request.index.entity
    require_memory(frame.rows * (request.horizon + 2 * request.lags + 2), "the leads and the lags")
    sample = select(frame, request.needs(frame))
    is_panel = entity is not None and (request.effects is not None or sample.groups(Name.of(entity)).count > 1)
    projections, first_notices = [], dict[str, tuple[int, Notice]]()
    for h in range(request.horizon + 1):
        context.progress(h, request.horizon + 1, "horizons")
        with collecting() as notices, naming(f"At the horizon {h}"):
            projections.append(_project(request, h, is_panel, context.on(frame)))
        first_notices = {notice.code: (h, notice) for notice in notices} | first_notices
    for h, notice in first_notices.values():
        warn(notice.code, f"First at the horizon {h}: {notice.message}", notice.terms)
    rows, samples, summaries = zip(*projections, strict=True)
    if is_panel:
        _warn_of_nickell_bias(rows, sample.groups(Name.of(str(entity))).count)
    shared = {
        key: value if all(each.get(key) == value for each in summaries) else None for key, value in summaries[0].items()
    }
    response, low, high = (np.array([row[field] for row in rows]) for field in ("estimate", "conf_low", "conf_high"))
    plot = plots.projection_plot(
        _spelled(request.variable), _spelled(request.shock), response, low, high, request.level
    )
    return Result(
        estimates=list(rows),
        statistics={"nobs": rows[0]["nobs"], "horizon": request.horizon, "lags": request.lags},
        sample=samples[0],
        vcov=shared,
        plots={"impulse_responses": plot},
    )
