"""Predictions from a stored model, as a `predict` job and the scoring route share them.

    μ = g⁻¹(η),    se(μ) = |dμ/dη|·√(x′Vx),    the interval g⁻¹(η ± t·√(x′Vx))

A linear model's prediction interval is η ± t·√(x′Vx + σ²). For an outcome log(y), the mean of y is exp(η) times Duan's
(1983) smearing factor, the mean of exp(residual).
"""

import builtins
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import special

from estimation.contract.context import Context
from estimation.contract.equation import stored_equations
from estimation.contract.fit import IndexFit, PredictingFit, is_logarithm
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows, model_inputs
from estimation.contract.request import ColumnName, DataRequest, Options
from estimation.contract.result import Result
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import any_missing
from estimation.language.parse import parse_expression
from estimation.language.tree import Name
from estimation.notices import Notice, collecting, warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.glm.links import IDENTITY, LINKS, LOG
from estimation.numerics.threads import BLOCK_ROWS, over_blocks
from estimation.postestimation.rows_to_predict import RowsToPredict, Training

_INTERVALS = ("std_error", "conf_low", "conf_high", "pred_low", "pred_high")
_MOST_NUMBERS_TO_STACK = 5_000
"""Groups with larger models than this are predicted one by one, since stacking copies a model for each row."""


class PredictionOptions(Options):
    type: Literal["response", "link", "outcome"] = Field(
        "response",
        description="The outcome's mean, the linear predictor, or for an outcome written `log(y)`, y itself.",
    )
    keep: list[ColumnName] = Field(default_factory=list, description="Columns to copy beside the predictions.")
    random_effects: bool | None = Field(None, description="For `mixed`: false predicts without the random effects.")
    level: float = Field(0.95, gt=0, lt=1, description="The confidence level.")

    def check_model(self, kind: builtins.type) -> None:
        assert issubclass(kind, PredictingFit)
        if self.random_effects is not None and not kind.has_random_effects:
            raise Problem("invalid_request", '"random_effects" is only for a fit of "mixed".')
        if self.type == "outcome" and not issubclass(kind, IndexFit):
            raise _needs_a_logarithm()


@dataclass
class Predictions:
    """NaN stands for a value that does not exist."""

    columns: dict[str, Vector]
    missing: Mask
    unseen: Mask
    groups: Indices
    """Each row's group of `by`, or −1. All 0 for a fit without groups."""
    residuals: Vector | None = None
    has_errors: bool = False

    @cached_property
    def values(self) -> dict[str, Vector]:
        """The columns of predictions, without their errors and intervals."""
        return {name: values for name, values in self.columns.items() if name not in _INTERVALS}

    @cached_property
    def found(self) -> Mask:
        return ~(self.missing | self.unseen)


class Predictor:
    """A job's stored models, which send each row to the model of its group."""

    def __init__(self, context: Context, job: str) -> None:
        request = context.request(job)
        assert isinstance(request, DataRequest)
        self.request, self._kind = request, context.methods.kind_of(request)
        self.models = context.jobs.models(job)
        self._groups = context.jobs.groups(job) if request.by else None
        self.keys = None if self._groups is None else self._groups.keys
        self._warnings = [] if request.by else context.result(job).warnings
        self._first = self.models.of(int((self.models.structures >= 0).argmax()))
        self.nbytes = self.models.nbytes + (0 if self._groups is None else self._groups.load_warnings())
        self._trainings: dict[bool, Training] = {}

    def training(self, options: PredictionOptions) -> Training:
        """What any group's model may read."""
        options.check_model(self._kind)
        with_effects = options.random_effects is not False
        if with_effects not in self._trainings:
            structures = np.unique(self.models.structures[self.models.structures >= 0]).tolist()
            inputs = [model_inputs(self.models.structure(number), with_effects) for number in structures]
            numbers, labels = (
                list(dict.fromkeys(node for each in kind for node in each)) for kind in zip(*inputs, strict=True)
            )
            training = Training.of(self.request, self._first, with_effects)
            self._trainings[with_effects] = replace(training, numbers=numbers, labels=labels)
        return self._trainings[with_effects]

    def predict(
        self, sample: Sample, options: PredictionOptions, for_residuals: RowsToPredict | None = None
    ) -> Predictions:
        """Warns of every null. Residuals are computed if `for_residuals` are given and hold the outcome."""
        if self.keys is None:
            predictions = self._predict(self._first, sample, options, for_residuals)
            repeat_warnings(Result(warnings=self._warnings))
        else:
            predictions = self._predict_by_group(sample, options, for_residuals)
        _warn_of_rows(predictions, sample, self.keys is not None)
        return predictions

    def _predict_by_group(
        self, sample: Sample, options: PredictionOptions, outcomes: RowsToPredict | None
    ) -> Predictions:
        assert self.keys is not None and self._groups is not None
        labels = [sample.column(Name.of(name)) for name in self.keys.by]
        groups, n = self.keys.find(labels), sample.n
        groups[self.models.structures[groups] < 0] = -1
        missing = np.zeros(n, bool) if (lacks_label := any_missing(*labels)) is None else np.array(lacks_label)
        whole = Predictions({}, missing, (groups < 0) & ~missing, groups)
        intervals: dict[str, Vector] = {}
        with collecting() as notices:
            for rows, model in self._alike(groups):
                part = self._predict(
                    model, sample if len(rows) == n else replace(sample, selection=sample.rows[rows]), options, outcomes
                )
                for name, values in part.columns.items():
                    (intervals if name in _INTERVALS else whole.columns).setdefault(name, np.full(n, np.nan))[rows] = (
                        values
                    )
                whole.missing[rows], whole.unseen[rows] = part.missing, part.unseen
                whole.has_errors |= part.has_errors
                if part.residuals is not None:
                    whole.residuals = np.full(n, np.nan) if whole.residuals is None else whole.residuals
                    whole.residuals[rows] = part.residuals
        for notice in _once_for_each_code(notices):
            warn(notice.code, notice.message, notice.terms)
        repeat_warnings(Result(warnings=self._groups.warnings_of(groups[groups >= 0])))
        whole.columns = (whole.columns or {"prediction": np.full(n, np.nan)}) | (intervals or _no_intervals(n))
        return whole

    def _alike(self, groups: Indices) -> Iterator[tuple[Indices, StoredModel]]:
        """Rows that one model predicts: that of one group, or those of groups with the same terms, stacked."""
        structures = np.where(groups < 0, -1, self.models.structures[groups])
        for structure, rows in _rows_by_value(structures):
            own = groups[rows]
            if own.min() < own.max() and self._stacks(self.models.structure(structure)):
                yield rows, self.models.stacked(own)
            else:
                yield from ((rows[positions], self.models.of(group)) for group, positions in _rows_by_value(own))

    def _stacks(self, structure: StoredModel) -> bool:
        layout = structure.fields["layout"]
        size = sum(np.prod(shape) for _, shape in layout["numbers"].values())
        return issubclass(self._kind, IndexFit) and not layout["labels"] and size <= _MOST_NUMBERS_TO_STACK

    def _predict(
        self, model: StoredModel, sample: Sample, options: PredictionOptions, outcomes: RowsToPredict | None
    ) -> Predictions:
        if model.fields["scales"]:
            sample = replace(sample, scales=dict(model.fields["scales"]))
        rows = NewRows(model, sample, {"type": options.type, "random_effects": options.random_effects})
        residuals = None
        if issubclass(self._kind, IndexFit):
            columns, has_errors = _with_intervals(rows, options)
            if outcomes is not None:
                with suppress(Problem):
                    outcomes.require_outcome(model)
                    residuals = _residuals(rows, columns["prediction"], options)
        else:
            assert issubclass(self._kind, PredictingFit)
            named = self._kind.responses(rows) if options.type == "response" else self._kind.links(rows)
            columns = {f"prediction[{name}]" if name else "prediction": values for name, values in named.items()}
            columns, has_errors = columns | _no_intervals(sample.n), False
            warn(
                "no_standard_errors",
                f'The predictions of "{self.request.method}" have no standard errors or intervals.',
            )
        if dropped := model.fields["dropped"]:
            warn(
                "collinear_dropped",
                f"The fit dropped {quoted(dropped)} as collinear, so the predictions hold only for rows that share "
                "that collinearity.",
                dropped,
            )
        found = np.logical_and.reduce([np.isfinite(v) for name, v in columns.items() if name not in _INTERVALS])
        unseen = ~found & rows.unseen
        return Predictions(columns, ~found & ~unseen, unseen, np.zeros(sample.n, np.int64), residuals, has_errors)


def _with_intervals(rows: NewRows, options: PredictionOptions) -> tuple[dict[str, Vector], bool]:
    """The columns of an index model, and whether it has standard errors."""
    model, smearing = rows.model, 1.0
    link = LINKS[model.fields["link"]] if options.type == "response" else IDENTITY
    if options.type == "outcome":
        if model.fields["link"] != IDENTITY.name or not is_logarithm(parse_expression(model.fields["outcome"])):
            raise _needs_a_logarithm()
        link, smearing = LOG, model.by_row("smearing")
    predictions = smearing * link.mean(rows.linear_predictor())
    has_effects = bool(stored_equations(model)[""].sets)
    if has_effects or "bread" not in model.arrays:
        cause = "absorbed fixed effects have none" if has_effects else "the fit has no covariance"
        warn("no_standard_errors", f"The predictions have no standard errors or intervals, since {cause}.")
        return {"prediction": predictions} | _no_intervals(len(predictions)), False
    found = np.isfinite(predictions)
    eta = np.where(found, rows.linear_predictor(), np.nan)
    errors = np.where(found, _linear_predictor_errors(rows.equations[""].x, model), np.nan)
    t = _critical_values(model, options.level)
    spread = t * np.hypot(errors, model.by_row("error_sd"))
    columns = {
        "prediction": predictions,
        "std_error": smearing * errors * link.slope(eta),
        "conf_low": smearing * link.mean(eta - t * errors),
        "conf_high": smearing * link.mean(eta + t * errors),
        "pred_low": link.mean(eta - spread),
        "pred_high": link.mean(eta + spread),
    }
    if not np.isfinite((columns["std_error"] + columns["conf_high"])[found]).all():
        warn("non_finite", "Some standard errors or intervals are too large to be held as numbers, and are null.")
    return columns, True


def _linear_predictor_errors(x: Matrix, model: StoredModel) -> Vector:
    """√(x′Vx) for each row, from the factors of V, whose product has lost digits where the fit is ill-conditioned."""

    def variances(rows: slice) -> Vector:
        bread, meat = model.by_row("bread", rows)[..., : x.shape[1], :], model.by_row("meat", rows)
        if model.members is None:
            whitened = x[rows] @ bread
            return np.einsum("ij,ij->i", whitened @ meat, whitened)
        whitened = np.einsum("ij,ijk->ik", x[rows], bread)
        return np.einsum("ij,ijk,ik->i", whitened, meat, whitened)

    block = BLOCK_ROWS if model.members is None else max(1, 16 * BLOCK_ROWS // x.shape[1] ** 2)
    return np.sqrt(np.maximum(np.concatenate(over_blocks(variances, len(x), block)), 0))


def _critical_values(model: StoredModel, level: float) -> Vector:
    degrees, positions = (model["df"], ()) if model.members is None else np.unique(model["df"], return_inverse=True)
    tail = (1 - level) / 2
    values = -np.where(np.isnan(degrees), special.ndtri(tail), special.stdtrit(degrees, tail))
    return values if model.members is None else values[positions][model.members]


def _residuals(rows: NewRows, predictions: Vector, options: PredictionOptions) -> Vector:
    """In the units of the outcome as it is written, or for the type `outcome`, of y."""
    if options.type == "outcome":
        return np.exp(rows.outcome()) - predictions
    return rows.outcome() - LINKS[rows.model.fields["link"]].mean(rows.linear_predictor())


def _no_intervals(rows: int) -> dict[str, Vector]:
    return {name: np.full(rows, np.nan) for name in _INTERVALS}


def _needs_a_logarithm() -> Problem:
    return Problem("invalid_request", 'The type "outcome" is for a linear model whose outcome is written log(y).')


def _rows_by_value(values: Indices) -> Iterator[tuple[int, Indices]]:
    """Each value but −1, with its rows."""
    if values.min() == values.max():
        runs = [np.arange(len(values))]
    else:
        order = np.argsort(values, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return ((int(values[rows[0]]), rows) for rows in runs if values[rows[0]] >= 0)


def _once_for_each_code(notices: list[Notice]) -> list[Notice]:
    """What several groups' models say, as one warning of each kind."""
    merged: dict[str, Notice] = {}
    for notice in notices:
        terms = tuple(dict.fromkeys((*merged.setdefault(notice.code, notice).terms, *notice.terms)))
        if notice.code == "collinear_dropped":
            message = (
                f"The fits of some of these rows' groups dropped {quoted(terms)} as collinear, so their predictions "
                "hold only for rows that share that collinearity."
            )
            merged[notice.code] = Notice(notice.code, message, terms)
    return list(merged.values())


def _warn_of_rows(predictions: Predictions, sample: Sample, is_grouped: bool) -> None:
    def which(mask: Mask) -> str:
        return f"{mask.sum():,} of {len(mask):,} rows (the first is row {sample.rows[mask.argmax()] + 1})"

    if predictions.missing.any():
        warn(
            "missing_values",
            f"A value is missing or not finite, so there is no prediction, in {which(predictions.missing)}.",
        )
    if predictions.unseen.any():
        of_groups = "belong to a group that failed or that the fit did not have, or " if is_grouped else ""
        warn(
            "unseen_levels",
            f"There is no prediction for {which(predictions.unseen)}: they {of_groups}hold a level that the fit's "
            "sample did not, or fixed effects that no chain of fitted rows connects.",
        )
