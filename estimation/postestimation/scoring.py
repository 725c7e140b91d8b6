"""Scoring: predictions for a few rows of JSON, at once and without a job. It needs no compiled kernel."""

import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.result import Json, plain, spare_name
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.limits import enforcing
from estimation.notices import collecting
from estimation.postestimation.predictions import PredictionOptions, Predictor

MOST_ROWS = 10_000

_BYTES_BESIDE_THE_TABLES = 20_000
_BYTES_FOR_A_LABEL = 150
"""In the dictionaries that find levels and groups."""

_TRUTH = {"true": True, "false": False}


class ScoringRequest(PredictionOptions):
    rows: list[dict[str, Any]] = Field(
        min_length=1, description=f"The rows to score, as objects of column and value. At most {MOST_ROWS:,}."
    )


class Scorer:
    """A job's model, ready to score. It keeps no connection to where the job is stored."""

    def __init__(self, context: Context, job: str) -> None:
        self._predictor, self._limits = Predictor(context, job), context.host.limits
        self._types: dict[str, str] = self._predictor.models.training["types"]
        labels = self._predictor.models.labels + (self._predictor.keys.count if self._predictor.keys else 0)
        self.nbytes: int = self._predictor.nbytes + _BYTES_FOR_A_LABEL * labels + _BYTES_BESIDE_THE_TABLES
        """About the most memory that it comes to hold."""

    def score(self, body: Any) -> Json:
        request = ScoringRequest.read(body)
        if len(request.rows) > MOST_ROWS:
            raise Problem(
                "limit_exceeded",
                f"Scoring takes up to {MOST_ROWS:,} rows, and these are {len(request.rows):,}. "
                'Upload them, and ask for "predict".',
            )
        with enforcing(self._limits), collecting() as notices, np.errstate(all="ignore"):
            frame = self._predictor.training(request).read(self._table(request.rows), {}, None).frame
            predictions = self._predictor.predict(Sample(frame), request)
            by = {name: plain(frame[name].labels()) for name in frame.by}
            columns: dict[str, Any] = (
                {"group": [dict(zip(by, row, strict=True)) for row in zip(*by.values(), strict=True)]} if by else {}
            )
            columns["row"] = range(1, frame.rows + 1)
            columns |= {name: _numbers(values) for name, values in predictions.columns.items()}
            for name in request.keep:
                columns[spare_name(name, columns)] = plain(frame[name].labels())
            for name, values in by.items():
                columns[spare_name(name, columns)] = values
        return {
            "predictions": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            "warnings": [plain(notice.as_json()) for notice in notices],
        }

    def _table(self, rows: list[Json]) -> pa.Table:
        names = list(dict.fromkeys(name for row in rows for name in row))
        if not names:
            return pa.table({"": pa.nulls(len(rows))}).select([])
        columns = [_column(name, [row.get(name) for row in rows], self._types.get(name)) for name in names]
        return pa.Table.from_arrays(columns, names)


def _numbers(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _column(name: str, values: list[Any], trained_as: str | None) -> pa.Array:
    """The values as the training column's type. Those that do not fit it stay text, which its use then refuses."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {list, dict}:
        raise Problem("wrong_type", f"{quoted([name])} holds a list or an object, where a single value is needed.")
    if not kinds:
        return pa.nulls(
            len(values), {"text": pa.string(), "date": pa.timestamp("us")}.get(trained_as or "", pa.float64())
        )
    with suppress(ValueError, TypeError, OverflowError):
        if trained_as == "date":
            return pa.array([_date(value) if value else None for value in values], pa.timestamp("us"))
        if str in kinds and trained_as in ("number", "integer", "boolean"):
            values = [_number(value) if isinstance(value, str) else value for value in values]
            kinds = set(map(type, values)) - {type(None)}
        if trained_as == "boolean" and set(values) <= {0, 1, None}:
            return pa.array([None if value is None else bool(value) for value in values], pa.bool_())
        if kinds == {bool}:
            return pa.array(values, pa.bool_())
        if kinds == {int} and trained_as != "number" and all(abs(value or 0) < 2**63 for value in values):
            return pa.array(values, pa.int64())
        if str not in kinds:
            return pa.array([None if value is None else float(value) for value in values], pa.float64())
    texts = values if kinds == {str} else [None if value is None else label_text(value) for value in values]
    try:
        return pa.array([text or None for text in texts], pa.string())
    except UnicodeEncodeError:
        raise Problem("invalid_request", f"{quoted([name])} holds text that is not valid Unicode.") from None


def _number(text: str) -> bool | int | float | None:
    if not text.strip() or text.lower() in _TRUTH:
        return _TRUTH.get(text.lower())
    if "_" in text:  # which Python's own parsers would pass over
        raise ValueError(text)
    return int(text) if text.strip().lstrip("+-").isdigit() else float(text)


def _date(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo is None else moment.astimezone(UTC).replace(tzinfo=None)
