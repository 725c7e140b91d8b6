"""From a fit and rows to score, its own or new ones, to the index η = Xb + fixed effects + offset."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.request import DataRequest, DatasetId, Expression, FitRequest, Preview
from estimation.design.frame import Frame, rows_with_values
from estimation.design.sample import Sample, rows_where
from estimation.errors import Problem, quoted
from estimation.language.formula import category_of, is_category, read_formula
from estimation.language.functions import SHIFTS
from estimation.language.parse import parse_expression
from estimation.language.tree import Node, calls, names_in, spell
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.postestimation.carried_effects import carried_effects, matched_levels


class NewRowsRequest(FitRequest):
    """A request that applies an index model to rows."""

    dataset: DatasetId | None = Field(None, description="The rows to apply the fit to; by default its own dataset.")
    where: Expression | None = Field(
        None, description="Keeps the rows where it is true. By default the fit's, and none with `dataset`."
    )

    def changes(self) -> Mapping[str, str]:
        """Columns to compute before the fit's own."""
        return {}

    def check(self, preview: Preview) -> None:
        model = preview.fit(self.fit, self.method)
        self.frame(model, preview.frame(model), preview.table(self.dataset or model.dataset))

    def rows(self, context: Context, fit: IndexFit) -> "NewRows":
        model = context.request(self.fit)
        assert isinstance(model, DataRequest)
        frame, lacking = self.frame(model, fit.sample.frame, context.host.table(self.dataset or model.dataset))
        return NewRows(fit, replace(rows_where(frame).require_rows(), scales=dict(fit.sample.scales)), lacking)

    def frame(self, model: DataRequest, fitted: Frame, table: pa.Table) -> tuple[Frame, set[str]]:
        """The table as the model reads it, and the model's derived columns that it neither needs nor can compute."""
        frame = Frame(table, model.index, scaling=fitted.scales)
        _change(frame, self.changes(), model)
        where = model.where if self.where is None and self.dataset is None else self.where
        frame.where = None if where is None else parse_expression(where)
        numbers, labels = _inputs(model, fitted)
        numbers += filter(None, [frame.where])
        to_derive = {
            name: text for name, text in model.columns.items() if name not in frame or name in fitted.table.column_names
        }
        lacking = _derive(frame, to_derive, _columns_behind([*numbers, *labels], to_derive, model.index.columns))
        for node in labels:
            frame.evaluate(node)
        for node in numbers:
            frame.evaluate(node).require_numeric(spell(node))
        return frame, lacking


@dataclass(frozen=True, eq=False)
class NewRows:
    """The rows that pass `where`. η is NaN in those that are `missing` or `unseen`."""

    fit: IndexFit
    sample: Sample
    lacking: set[str]
    """The fit's derived columns that these rows cannot give."""

    @cached_property
    def x(self) -> Matrix:
        return self.fit.design.matrix(self.sample)

    @cached_property
    def linear_predictor(self) -> Vector:
        return np.where(self.missing | self.unseen, np.nan, self._slopes_and_offset + self._effects)

    @cached_property
    def missing(self) -> Mask:
        """Whether a row lacks a finite value that η needs."""
        labels = [*self.fit.design.levels, *(node for term in self.fit.formula.effects for node in term)]
        lacks_label = np.ones(self.sample.n, bool)
        lacks_label[rows_with_values(self.sample.n, *map(self.sample.column, labels))] = False
        return lacks_label | ~np.isfinite(self._slopes_and_offset)

    @cached_property
    def unseen(self) -> Mask:
        """Whether a row that lacks nothing holds a level, or joins levels, of which the fit knows nothing."""
        unseen = np.isnan(self._effects)
        for variable in self.fit.design.levels:
            unseen |= self.fit.design.level_codes(variable, self.sample) < 0
        return unseen & ~self.missing

    def outcome(self) -> Vector:
        """y as the fit coded it, NaN where it is missing or is text that the fit has not seen.

        It is refused with `unknown_column` or `wrong_type` where these rows do not hold it.
        """
        node = self.fit.formula.outcome
        if absent := self.lacking.intersection(names_in(node)):
            raise Problem("unknown_column", f'These rows lack what the outcome\'s column "{min(absent)}" is made of.')
        if self.fit.sample.column(node).is_numeric:
            return self.sample.numbers(node)
        codes = matched_levels(node, self.fit.sample, self.sample)[1]
        return np.where(codes < 0, np.nan, codes)

    @cached_property
    def _slopes_and_offset(self) -> Vector:
        return slopes_and_offset(self.fit, self.x, self.sample)

    @cached_property
    def _effects(self) -> Vector:
        fit = self.fit
        if fit.effects is None:
            return np.zeros(self.sample.n)
        absorbed = fit.linear_predictor - slopes_and_offset(fit, fit.design.matrix(fit.sample), fit.sample)
        return carried_effects(fit, absorbed, self.sample)


def slopes_and_offset(fit: IndexFit, x: Matrix, sample: Sample) -> Vector:
    """Xb + offset, added up column by column so that equal rows give equal values to the last bit."""
    total = np.zeros(sample.n) if fit.offset is None else np.array(sample.numbers(fit.offset))
    for column, coefficient in zip(x.T, fit.estimates, strict=True):
        total += coefficient * column
    return total


def _change(frame: Frame, changes: Mapping[str, str], model: DataRequest) -> None:
    later = {name for name in model.columns if name not in frame}
    for name, text in changes.items():
        if early := sorted(later.intersection(names_in(parse_expression(text)))):
            raise Problem(
                "unknown_column",
                f"The fit derives {quoted([early[0]])} only after these changes. Change what it is made of, or write "
                f"it out: {quoted([model.columns[early[0]]])}.",
            )
        later.discard(name)
    frame.derive(changes)


def _inputs(model: DataRequest, fitted: Frame) -> tuple[list[Node], list[Node]]:
    """What η reads: the variables that must be numbers, and those that are labels."""
    fields = model.model_dump(include={"formula", "offset"})
    formula = read_formula(fields["formula"], fitted.names)
    numbers = [parse_expression(fields["offset"])] if fields.get("offset") else []
    labels = [node for term in formula.effects for node in term]
    regressors = model.needs(fitted).terms[0]  # as the model reads ".", which may leave a column out
    for node in (node for part in filter(None, [regressors, formula.endogenous]) for t in part.terms for node in t):
        is_label = is_category(node) or not fitted.evaluate(node).is_numeric
        (labels if is_label else numbers).append(category_of(node)[0])
    return numbers, labels


def _columns_behind(nodes: Iterable[Node], derived: Mapping[str, str], index: Iterable[Node]) -> set[str]:
    """The derived columns that the nodes read, directly or through later ones. A lag also reads the index."""

    def read_by(node: Node) -> set[str]:
        return {name for part in (node, *(index if calls(node, *SHIFTS) else ())) for name in names_in(part)}

    wanted, behind = {name for node in nodes for name in read_by(node)}, set()
    for name, text in reversed(list(derived.items())):
        if name in wanted:
            behind.add(name)
            wanted |= read_by(parse_expression(text))
    return behind


def _derive(frame: Frame, columns: Mapping[str, str], needed: set[str]) -> set[str]:
    """Compute the needed columns and as many others as these rows allow, and name the rest."""
    lacking: set[str] = set()
    for name, text in columns.items():
        if lacking.intersection(names_in(parse_expression(text))):
            lacking.add(name)
            continue
        try:
            frame.derive({name: text})
        except Problem:
            if name in needed:
                raise
            lacking.add(name)
    frame.derive({})
    return lacking
