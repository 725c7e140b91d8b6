"""`predict`: a fit's predictions with their intervals, for its own rows, changed ones or new ones.

It reads the stored model and never refits. R: `predict`. Stata: `predict`.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.groups.keys import BY, GroupKeys, decoded
from estimation.contract.method import Example, method
from estimation.contract.request import Expression, Preview
from estimation.contract.result import Json, Result, spare_name, table
from estimation.design.frame import Frame
from estimation.design.sample import Sample, rows_where
from estimation.errors import quoted
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.postestimation.predictions import PredictionOptions, Predictions, Predictor
from estimation.postestimation.rows_to_predict import NewRowsRequest


class PredictRequest(PredictionOptions, NewRowsRequest):
    handles_groups = True
    inherits_all_warnings = False
    method: Literal["predict"]
    columns: dict[str, Expression] = Field(
        default_factory=dict, description="Changes to the rows, made before the fit's own `columns` are computed."
    )
    save: bool = Field(False, description="Stores the rows as a new dataset, with `prediction` and `residual`.")

    def changes(self) -> Mapping[str, str]:
        return self.columns

    def check(self, preview: Preview) -> None:
        super().check(preview)
        self.check_model(preview.methods.kind_of(preview.request(self.fit)))

    def check_rows(self, frame: Frame) -> None:
        for name in self.keep:
            frame[name]


def _saved(sample: Sample, changes: Mapping[str, str], added: dict[str, Vector]) -> pa.Table:
    """The rows with their changes and the fit's new columns. Those it replaced stay as stored, to be replaced again."""
    frame = sample.frame
    changed = Frame(frame.table, frame.index, frame.by, frame.scales)
    changed.derive(changes)
    computed = {name: changed[name] for name in changes} | {n: frame[n] for n in frame.names if n not in changed}
    if replaced := [name for name in added if name in frame]:
        warn("columns_replaced", f"The new dataset has the new {quoted(replaced)} in place of the old.")
    columns = {name: column.take(sample.rows).to_arrow() for name, column in computed.items()}
    saved = frame.table if sample.selection is None else frame.table.take(sample.selection)
    for name, values in (columns | dict(zip(added, table(added).columns, strict=True))).items():
        position = saved.schema.get_field_index(name)
        saved = saved.append_column(name, values) if position < 0 else saved.set_column(position, name, values)
    return saved


def _statistics(predictions: Predictions) -> Json:
    found, statistics = predictions.found, {"nobs": predictions.found.sum()}
    for name, values in predictions.values.items():
        statistics[f"mean_{name}"] = values[found].mean() if found.any() else np.nan
    return statistics


def _statistics_by_group(predictions: Predictions, keys: GroupKeys) -> pa.Table:
    present, members = np.unique(predictions.groups[predictions.found], return_inverse=True)
    counts = np.bincount(members)
    means = {
        f"mean_{name}": np.bincount(members, v[predictions.found]) / counts for name, v in predictions.values.items()
    }
    return keys.labeled(table({"nobs": counts, **means}), present)


@method(
    summary="Predictions with intervals, for a fit's own rows, for changed ones or for another dataset.",
    example=Example(
        {"method": "predict", "fit": "$1", "columns": {"education": "education + 1"}},
        data="AER/CPS1985",
        fits=({"method": "ols", "dataset": "$data", "formula": "wage ~ education + experience + gender"},),
    ),
)
def predict(request: PredictRequest, context: Context) -> Result:
    predictor = Predictor(context, request.fit)
    rows = request.rows(context, predictor.training(request))
    sample = rows_where(rows.frame).require_rows()
    predictions = predictor.predict(sample, request, rows if request.save else None)
    columns = {"row": sample.rows + 1, **predictions.columns}
    for name in request.keep:
        columns[spare_name(name, columns)] = decoded(rows.frame[name].take(sample.selection))
    missing, unseen = predictions.missing, predictions.unseen
    result = Result(
        statistics=_statistics(predictions),
        sample=sample.without(missing, "missing").without(unseen[~missing], "unseen_level").summary(),
        vcov=context.result(request.fit).vcov if predictions.has_errors else None,
        tables={"predictions": table(columns)},
    )
    if predictor.keys is not None:
        own = GroupKeys.of({name: rows.frame[name].take(sample.selection) for name in predictor.keys.by})
        result.tables["predictions"] = own.labeled(result.tables["predictions"], np.arange(sample.n))
        result.tables["groups"] = _statistics_by_group(predictions, predictor.keys)
        result.state[BY] = predictor.keys.by
    if request.save:
        added = predictions.values | ({} if predictions.residuals is None else {"residual": predictions.residuals})
        result.statistics["dataset"] = context.host.save(_saved(sample, request.columns, added), "predictions")
    return result
