"""`predict`: a fit's predictions with their intervals, for its own rows, changed ones or new ones."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.method import Example, method
from estimation.contract.request import Expression
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.matrix import Design
from estimation.errors import Problem, quoted
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.distributions import critical_value
from estimation.numerics.glm.links import IDENTITY
from estimation.numerics.threads import over_blocks
from estimation.postestimation.new_rows import NewRows, NewRowsRequest


class PredictRequest(NewRowsRequest):
    method: Literal["predict"]
    columns: dict[str, Expression] = Field(
        default_factory=dict, description="Changes to the rows, made before the fit's own `columns` are computed."
    )
    type: Literal["response", "link"] = Field(
        "response", description="The outcome's mean, or the index η of a binary or count model."
    )
    save: bool = Field(False, description="Stores the rows as a new dataset, with `prediction` and `residual`.")

    def changes(self) -> Mapping[str, str]:
        return self.columns


def _index_errors(x: Matrix, covariance: Covariance) -> Vector:
    """√(x′Vx) for each row, from the factors of V, whose product has lost digits where the fit is ill-conditioned."""

    def variances(rows: slice) -> Vector:
        whitened = x[rows] @ covariance.bread
        return np.einsum("ij,ij->i", whitened @ covariance.meat, whitened)

    return np.sqrt(np.maximum(np.concatenate(over_blocks(variances, len(x))), 0))


def _usable_covariance(fit: IndexFit, earlier: Result) -> Covariance | None:
    if fit.effects is None and "vcov" in earlier.tables:
        with collecting():
            return fit.covariance
    cause = "the fit has no covariance" if fit.effects is None else "absorbed fixed effects have none"
    warn("no_standard_errors", f"The predictions have no standard errors or intervals, since {cause}.")
    return None


def _warn_of_rows(rows: NewRows, missing: Mask) -> None:
    def which(mask: Mask) -> str:
        return f"{mask.sum():,} of {len(mask):,} rows (the first is row {rows.sample.rows[mask.argmax()] + 1})"

    if missing.any():
        warn("missing_values", f"A value is missing or not finite, so there is no prediction, in {which(missing)}.")
    if rows.unseen.any():
        warn(
            "unseen_levels",
            f"There is no prediction for {which(rows.unseen)}: they hold a level that the fit's sample did not, or "
            "fixed effects that no chain of fitted rows connects.",
        )


def _warn_of_dropped(fit: IndexFit, terms: list[str]) -> None:
    if terms and fit.formula.instruments is not None:  # a dropped instrument plays no part in a prediction
        exogenous = Design.of(fit.formula.regressors, fit.sample, fit.effects is not None).names
        terms = [term for term in exogenous if term not in fit.terms]
    if terms:
        warn(
            "collinear_dropped",
            f"The fit dropped {quoted(terms)} as collinear, so the predictions hold only for rows that share that "
            "collinearity.",
            terms,
        )


def _saved(rows: NewRows, changes: Mapping[str, str], predictions: Vector) -> pa.Table:
    """The rows with their changes and the fit's new columns. Those it replaced stay as stored, to be replaced again."""
    frame, sample = rows.sample.frame, rows.sample
    changed = Frame(frame.table, frame.index, scaling=frame.scales)
    changed.derive(changes)
    computed = {name: changed[name] for name in changes} | {n: frame[n] for n in frame.names if n not in changed}
    added = {"prediction": predictions}
    with suppress(Problem):
        added["residual"] = rows.outcome() - rows.fit.link.mean(rows.linear_predictor)
    if replaced := [name for name in added if name in frame]:
        warn("columns_replaced", f"The new dataset has the new {quoted(replaced)} in place of the old.")
    columns = {name: column.take(sample.rows).to_arrow() for name, column in computed.items()}
    saved = frame.table if sample.selection is None else frame.table.take(sample.selection)
    for name, values in (columns | dict(zip(added, table(added).columns, strict=True))).items():
        position = saved.schema.get_field_index(name)
        saved = saved.append_column(name, values) if position < 0 else saved.set_column(position, name, values)
    return saved


@method(
    summary="Predictions with intervals, for a fit's own rows, for changed ones or for another dataset.",
    example=Example(
        {"method": "predict", "fit": "$1", "columns": {"education": "education + 1"}},
        data="AER/CPS1985",
        fits=({"method": "ols", "dataset": "$data", "formula": "wage ~ education + experience + gender"},),
    ),
)
def predict(request: PredictRequest, context: Context) -> Result:
    fit, earlier = context.fit(request.fit, IndexFit), context.result(request.fit)
    rows, covariance = request.rows(context, fit), _usable_covariance(fit, earlier)
    link = fit.link if request.type == "response" else IDENTITY
    predictions = link.mean(rows.linear_predictor)
    found = np.isfinite(predictions)
    index, errors, t = np.where(found, rows.linear_predictor, np.nan), np.full(len(found), np.nan), np.nan
    if covariance is not None:
        errors, t = (
            np.where(found, _index_errors(rows.x, covariance), np.nan),
            critical_value(request.level, covariance.df),
        )
    has_one_variance = context.request(request.fit).method == "ols" and fit.sample.weights is None
    spread = np.hypot(errors, earlier.statistics["sigma"] if has_one_variance else np.nan)
    columns = {
        "row": rows.sample.rows + 1,
        "prediction": predictions,
        "std_error": errors * link.slope(index),
        "conf_low": link.mean(index - t * errors),
        "conf_high": link.mean(index + t * errors),
        "pred_low": index - t * spread,
        "pred_high": index + t * spread,
    }
    missing = ~found & ~rows.unseen
    _warn_of_rows(rows, missing)
    if covariance is not None and not np.isfinite((columns["std_error"] + columns["conf_high"])[found]).all():
        warn("non_finite", "Some standard errors or intervals are too large to be held as numbers, and are null.")
    _warn_of_dropped(fit, earlier.dropped_terms)
    result = Result(
        statistics={"nobs": found.sum(), "mean_prediction": predictions[found].mean() if found.any() else np.nan},
        sample=rows.sample.without(missing, "missing").without(rows.unseen[~missing], "unseen_level").summary(),
        vcov=None if covariance is None else earlier.vcov,
        tables={"predictions": table(columns)},
    )
    if request.save:
        result.statistics["dataset"] = context.host.save(_saved(rows, request.columns, predictions), "predictions")
    return result
