"""The rows that a fit is applied to, read as its request read its own: with its derived columns and its index."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import model_inputs
from estimation.contract.request import DataRequest, DatasetId, Expression, FitRequest, Preview
from estimation.design.frame import Frame, Scaling
from estimation.errors import Problem, quoted
from estimation.language.formula import category_of, is_category, read_formula
from estimation.language.functions import SHIFTS
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, calls, names_in, spell


@dataclass(frozen=True)
class Training:
    """What reading new rows needs to know of a fit."""

    request: DataRequest
    numbers: Sequence[Node]
    """The variables that a prediction reads as numbers."""
    labels: Sequence[Node]
    stored_columns: Collection[str]
    scales: Scaling

    @classmethod
    def of(cls, request: DataRequest, model: StoredModel, with_effects: bool = True) -> "Training":
        return cls(request, *model_inputs(model, with_effects), model.training["types"], model.training["scales"])

    def read(self, table: pa.Table, changes: Mapping[str, str], where: str | None) -> "RowsToPredict":
        fitted = self.request
        frame = Frame(table, fitted.index, tuple(fitted.by or ()), self.scales)
        _change(frame, changes, fitted)
        frame.where = None if where is None else parse_expression(where)
        numbers = [*self.numbers, *filter(None, [frame.where])]
        labels = [*self.labels, *map(Name.of, frame.by)]
        lacking: set[str] = set()
        if fitted.columns:
            to_derive = {
                name: text for name, text in fitted.columns.items() if name not in frame or name in self.stored_columns
            }
            lacking = _derive(frame, to_derive, _columns_behind([*numbers, *labels], to_derive, fitted.index.columns))
        for node in labels:
            frame.evaluate(node)
        for node in numbers:
            frame.evaluate(node).require_numeric(spell(node))
        return RowsToPredict(frame, lacking)


@dataclass(frozen=True)
class RowsToPredict:
    frame: Frame
    lacking: set[str] = field(default_factory=set)
    """The fit's derived columns that these rows cannot give, and that no prediction needs."""

    def require_outcome(self, model: StoredModel) -> None:
        if absent := self.lacking.intersection(names_in(parse_expression(model.fields["outcome"]))):
            raise Problem("unknown_column", f'These rows lack what the outcome\'s column "{min(absent)}" is made of.')


class NewRowsRequest(FitRequest):
    """A request that applies a fit to rows."""

    dataset: DatasetId | None = Field(None, description="The rows to apply the fit to; by default its own dataset.")
    where: Expression | None = Field(
        None, description="Keeps the rows where it is true. By default the fit's, and none with `dataset`."
    )

    def changes(self) -> Mapping[str, str]:
        """Columns to compute before the fit's own."""
        return {}

    def check(self, preview: Preview) -> None:
        """The columns of other models, and of a fit whose dataset is deleted, are checked when the job runs."""
        fitted = preview.fit(self.fit, self.method)
        table = preview.table(self.dataset or fitted.dataset)
        try:
            frame = fitted.frame(preview.catalog.schema(fitted.dataset).empty_table())
        except Problem as problem:
            if problem.code != "not_found":
                raise
            return
        if issubclass(preview.methods.kind_of(fitted), IndexFit):
            training = Training(fitted, *_formula_inputs(fitted, frame), frame.table.column_names, frame.scales)
            self.check_rows(training.read(table, self.changes(), self._where(fitted)).frame)

    def check_rows(self, frame: Frame) -> None:
        """For a subclass that reads more columns."""

    def rows(self, context: Context, training: Training) -> RowsToPredict:
        table = context.host.table(self.dataset or training.request.dataset)
        return training.read(table, self.changes(), self._where(training.request))

    def _where(self, fitted: DataRequest) -> str | None:
        return fitted.where if self.where is None and self.dataset is None else self.where


def _formula_inputs(fitted: DataRequest, frame: Frame) -> tuple[list[Node], list[Node]]:
    """What `model_inputs` gives, from the request alone."""
    fields = fitted.model_dump(include={"formula", "offset"})
    formula = read_formula(fields["formula"], frame.names, slopes=True)
    numbers = [parse_expression(fields["offset"])] if fields.get("offset") else []
    numbers += [each.variable for each in formula.slopes]
    labels = [node for term in (*formula.effects, *(each.group for each in formula.slopes)) for node in term]
    regressors = fitted.needs(frame).terms[0]  # as the model reads ".", which may leave a column out
    for node in (node for part in filter(None, [regressors, formula.endogenous]) for t in part.terms for node in t):
        is_label = is_category(node) or not frame.evaluate(node).is_numeric
        (labels if is_label else numbers).append(category_of(node)[0])
    return numbers, labels


def _change(frame: Frame, changes: Mapping[str, str], fitted: DataRequest) -> None:
    later = {name for name in fitted.columns if name not in frame}
    for name, text in changes.items():
        if early := sorted(later.intersection(names_in(parse_expression(text)))):
            raise Problem(
                "unknown_column",
                f"The fit derives {quoted([early[0]])} only after these changes. Change what it is made of, or write "
                f"it out: {quoted([fitted.columns[early[0]]])}.",
            )
        later.discard(name)
    frame.derive(changes)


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
