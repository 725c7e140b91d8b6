"""The request of `transform`, and the loop over its steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, get_args

from pydantic import Field, field_validator

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import DatasetId, Preview, Request
from estimation.contract.result import Result
from estimation.contract.result import table as result_table
from estimation.design.frame import Index
from estimation.errors import Problem, no_such, quoted
from estimation.notices import collecting, warn
from estimation.transform.arrange import Rename, Select, Sort
from estimation.transform.combine import Join, Stack
from estimation.transform.expressions import Aggregate, Columns, Where
from estimation.transform.reshape import Pivot, Unpivot
from estimation.transform.step import Inputs, Step
from estimation.transform.table import WorkingTable

AnyStep = Where | Columns | Select | Rename | Sort | Aggregate | Join | Unpivot | Pivot | Stack

_STEPS: dict[str, type[Step]] = {step.name(): step for step in get_args(AnyStep)}


class TransformRequest(Request):
    method: Literal["transform"]
    dataset: DatasetId = Field(description="The id of a dataset.")
    steps: list[AnyStep] = Field(min_length=1, max_length=200, description="What to do to the dataset, in order.")
    index: Index = Field(default_factory=Index, description="Orders the rows for lags, in every step that takes one.")
    name: str | None = Field(None, max_length=200, description="What to call the new dataset.")

    @field_validator("steps", mode="before")
    @classmethod
    def _read_each_by_its_key(cls, steps: Any) -> Any:
        """So that a refusal names the step and its one fault, and not why it is none of the ten kinds."""
        if not isinstance(steps, list):
            return steps
        return [_read_step(number, step) for number, step in enumerate(steps, 1)]

    def check(self, preview: Preview) -> None:
        table: WorkingTable | None = WorkingTable.from_arrow(preview.table(self.dataset))
        inputs = Inputs(self.index, preview.table)
        known = dict(table.columns) if table else {}
        for number, step in enumerate(self.steps, 1):
            with _in_step(number, step.name()):
                if isinstance(step, Join | Stack):
                    preview.table(step.join if isinstance(step, Join) else step.stack)
                table = table and step.apply(table, inputs)
            if isinstance(step, Pivot):
                table = None  # its columns depend on the rows, so the later steps are checked when they run
            known |= table.columns if table else {}
        for name in filter(None, (self.index.entity, self.index.time)):
            if name not in known:
                raise Problem("unknown_column", f"In the index: {no_such('column', name, known)}")


def _read_step(number: int, step: Any) -> Step:
    if isinstance(step, Step):
        return step
    names = [name for name in _STEPS if name in step] if isinstance(step, dict) else []
    if len(names) != 1:
        found = f"has {quoted(step)}" if isinstance(step, dict) and step else "is not an object with fields"
        raise Problem("invalid_request", f"Step {number} {found}. A step has exactly one of {quoted(_STEPS, 10)}.")
    with _in_step(number, names[0]):
        return _STEPS[names[0]].read(step)


@contextmanager
def _in_step(number: int, name: str) -> Iterator[None]:
    """Say in each refusal and warning which step it comes from."""
    prefix = f"Step {number} ({name}): "
    try:
        with collecting() as notices:
            yield
    except Problem as problem:
        raise Problem(problem.code, prefix + problem.detail) from None
    for notice in notices:
        warn(notice.code, prefix + notice.message)


@method(
    summary="Filters, derives, aggregates, joins and reshapes a dataset, and saves the result as a new one.",
    example=Example(
        {
            "method": "transform",
            "dataset": "$data",
            "steps": [
                {"where": "year >= 1940"},
                {"aggregate": {"investment_rate": "sum(inv) / sum(capital)", "years": "count()"}, "by": ["firm"]},
                {"sort": ["-investment_rate"]},
            ],
        },
        "plm/Grunfeld",
    ),
)
def transform(request: TransformRequest, context: Context) -> Result:
    table = WorkingTable.from_arrow(context.host.table(request.dataset))
    inputs, rows = Inputs(request.index, context.host.table), []
    for number, step in enumerate(request.steps, 1):
        context.progress(number - 1, len(request.steps), step.name())
        with _in_step(number, step.name()):
            table = step.apply(table, inputs)
        rows.append(table.rows)
    names = [step.name() for step in request.steps]
    if table.rows == 0:
        number = max((at + 1 for at, count in enumerate(rows) if count), default=0) + 1
        raise Problem(
            "empty_sample", f"Step {number} ({names[number - 1]}) leaves no row, so there is nothing to save."
        )
    dataset = context.host.save(table.to_arrow(), request.name or f"transform of {request.dataset}")
    steps = result_table({"step": range(1, len(rows) + 1), "operation": names, "rows": rows})
    return Result(statistics={"dataset": dataset, "rows": table.rows}, tables={"steps": steps})
