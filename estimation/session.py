"""The service's methods on a data frame in memory, through the calls of the Python client and with no server.

session = estimation.Session()
fit = session.run("ols", frame, formula="y ~ x")
fit["x"]["estimate"]
session.table(session.run("predict", fit), "predictions")
"""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimation import engine
from estimation.contract.host import StoredJob
from estimation.contract.parts import Parts
from estimation.contract.result import Json, Result, columns_of, envelope_tables, plain, rows_of
from estimation.errors import Problem, no_such, shortened
from estimation.limits import Limits
from estimation.registry import METHODS
from estimation.typed_calls import TypedCalls

_MOST_COLUMNS = 20


@dataclass(frozen=True, repr=False)
class Job:
    """A succeeded job. `job["educ"]` is that term's row of the estimates."""

    id: str
    request: Json
    result: Json
    """As the service gives it, but with the names of the tables and plots in place of their addresses."""
    preview: tuple[str, pa.Table] | None = None
    """For a result without estimates: its main table, with the name."""
    status = "succeeded"

    @property
    def estimates(self) -> list[Json]:
        return self.result["estimates"]

    @property
    def statistics(self) -> Json:
        return self.result["statistics"]

    @property
    def tests(self) -> list[Json]:
        return self.result["tests"]

    @property
    def warnings(self) -> list[Json]:
        return self.result["warnings"]

    def to_frame(self) -> pd.DataFrame:
        return _flat_frame(self.estimates)

    def __getitem__(self, term: str) -> Json:
        found = [row for row in self.estimates if row["term"] == term]
        if len(found) != 1:
            raise KeyError(f"{term!r} has {len(found)} rows in the estimates")
        return found[0]

    __iter__ = None

    def summary(self, estimates: int = 60, rows: int = 10, width: int = 120) -> str:
        """What `print` shows: at most so many `estimates` and tests, and `rows` of the main table."""
        model = self.request.get("formula") or self.request.get("variable") or self.request.get("outcome")
        facts = [self.request["method"] + (f": {model}" if model else "")]
        if sample := self.result["sample"]:
            dropped = _pairs({reason: count for reason, count in sample["dropped"].items() if count})
            facts.append(f"{sample['used']:,} of {sample['rows']:,} rows used" + (dropped and f"; dropped: {dropped}"))
        if vcov := self.result["vcov"]:
            facts.append(f"Standard errors: {vcov.get('type')}")
        notes = [f"{kind}: {', '.join(self.result[kind])}" for kind in ("tables", "plots") if self.result[kind]]
        notes += [f"Warning ({each['code']}): {each['message']}" for each in self.warnings[:estimates]]
        notes += [f"and {left:,} more warnings"] if (left := len(self.warnings) - estimates) > 0 else []

        def paragraph(lines: list[str]) -> str:
            return "\n".join(textwrap.fill(line, width, subsequent_indent="  ") for line in lines)

        blocks = [paragraph(facts), _grid(self.estimates[:estimates], len(self.estimates), width)]
        if self.preview is not None:
            name, table = self.preview
            blocks.append(f"{name}:\n{_grid(plain(rows_of(table.slice(0, rows))), table.num_rows, width)}")
        blocks += [paragraph([_pairs(self.statistics)]), _grid(self.tests[:estimates], len(self.tests), width)]
        return "\n\n".join(filter(None, [*blocks, paragraph(notes)]))

    __str__ = summary

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.request['method']}, {self.status}>"


@dataclass
class MemoryHost:
    """Datasets and jobs in dictionaries."""

    limits: Limits
    tables: dict[str, pa.Table] = field(default_factory=dict)
    jobs: dict[str, StoredJob] = field(default_factory=dict)
    job_id: str = ""
    numbers: Iterator[int] = field(default_factory=count)

    def table(self, dataset: str) -> pa.Table:
        """A dataset, a job's table as `JOB/TABLE`, or the dataset that a job saved."""
        job, _, name = dataset.partition("/")
        if job in self.jobs:
            result = self.jobs[job].result
            return table_of(result, name) if name else self.table(str(result.statistics.get("dataset", f"of {job}")))
        if dataset not in self.tables:
            raise Problem("not_found", f"No dataset {dataset}.")
        return self.tables[dataset]

    def schema(self, dataset: str) -> pa.Schema:
        return self.table(dataset).schema

    def job(self, job: str) -> StoredJob:
        if job not in self.jobs:
            raise Problem("not_found", f"No job {job}.")
        return self.jobs[job]

    def request(self, job: str) -> Json:
        return self.job(job).request

    def save(self, table: pa.Table, name: str) -> str:
        self.tables[dataset := f"ds_{next(self.numbers)}"] = table
        return dataset

    def save_model(self, job: str, model: Mapping[str, pa.Table]) -> None:
        self.jobs[job].result.model = model

    def progress(self, done: int, total: int | None, stage: str) -> None:
        """Nobody is waiting on another thread."""


class Session(TypedCalls[Job]):
    """A refusal raises `estimation.errors.Problem`, with the `code` and `detail` that the service would give."""

    def __init__(self, limits: Limits | None = None) -> None:
        self.host = MemoryHost(limits or Limits())

    def upload(self, data: Any) -> str:
        """The id of a new dataset, from a pandas, Polars or Arrow table, a mapping of columns or a list of records."""
        return self.host.save(_arrow_table(data), "")

    def run(self, method: str, on: Any = None, **fields: Any) -> Job:
        """Run a method `on` a table, a dataset's id, a fit or a list of fits. Write `lambda_` for a reserved word."""
        request: Json = {"method": method}
        if isinstance(on, Job) and "fit" not in getattr(METHODS.request_kind(method), "model_fields", {}):
            request["dataset"] = on
        elif isinstance(on, Job) or (isinstance(on, str) and on in self.host.jobs):
            request["fit"] = on
        elif isinstance(on, list | tuple) and on and all(isinstance(each, Job | str) for each in on):
            request["fits"] = list(on)
        elif on is not None:
            request["dataset"] = on if isinstance(on, str) else self.upload(on)
        for name, value in fields.items():
            if (name := name.removesuffix("_")) in request:
                raise Problem("invalid_request", f'The field "{name}" is given twice.')
            request[name] = value
        return self.post(request)

    def post(self, request: Json) -> Job:
        """Run a whole request, such as a warning's `remedy`."""
        accepted = engine.accept(self._as_json(request), self.host).request
        self.host.job_id = job = f"job_{next(self.host.numbers)}"
        answer = engine.run(accepted, self.host)
        result = answer.run_all() if isinstance(answer, Parts) else answer
        envelope = orjson.loads(orjson.dumps(result.envelope()))
        stored = Result.from_stored(
            envelope, orjson.loads(orjson.dumps(result.state)), dict(result.tables), result.model
        )
        stored.plots = result.plots
        self.host.jobs[job] = StoredJob(accepted, stored)
        tables = list(dict.fromkeys([*result.tables, "estimates", "tests", "warnings"]))
        return Job(job, accepted, envelope | {"tables": tables, "plots": list(result.plots)}, preview_of(stored))

    def score(self, fit: Job | str, rows: Any, **options: Any) -> Json:
        """`{predictions, warnings}` for a list of records or a data frame."""
        records = rows if isinstance(rows, list) else _arrow_table(rows).to_pylist()
        return engine.scorer(_id(fit), self.host).score(self._as_json({"rows": records, **options}))

    def table(self, job: Job | str, name: str, most: int | None = None) -> pd.DataFrame:
        """One of a result's tables."""
        return pd.DataFrame(columns_of(table_of(self.host.job(_id(job)).result, name).slice(0, most)))

    def rows(self, dataset: Job | str, most: int | None = None) -> pd.DataFrame:
        """A dataset's rows."""
        return pd.DataFrame(columns_of(self.host.table(_id(dataset)).slice(0, most)))

    def plot(self, job: Job | str, name: str, group: Json | None = None) -> Json:
        """One of a result's plots as Vega-Lite, or that of one `group` of a job with `by`."""
        plots = self.host.job(_id(job)).result.plots
        if name not in plots:
            raise Problem("not_found", no_such("plot", name, plots))
        return plots[name] if group is None else engine.group_plot(_id(job), name, group, self.host)

    def delete(self, thing: Job | str) -> None:
        """Free a dataset or a job."""
        if self.host.tables.pop(_id(thing), None) is None and self.host.jobs.pop(_id(thing), None) is None:
            raise Problem("not_found", f"No dataset or job {_id(thing)}.")

    def _as_json(self, value: Any) -> Any:
        """Through JSON, as over HTTP. A job stands for its id, and a data frame is uploaded."""

        def convert(item: Any) -> Any:
            if isinstance(item, Job | pd.DataFrame | pa.Table):
                return item.id if isinstance(item, Job) else self.upload(item)
            if isinstance(item, range | pd.Series | pd.Index):
                return list(item)
            if (converted := plain(item)) is item:
                raise Problem("invalid_request", f"A value of the type {type(item).__name__} cannot be sent.")
            return converted

        return json.loads(json.dumps(value, default=convert))


def preview_of(result: Result) -> tuple[str, pa.Table] | None:
    if result.estimates or not result.tables:
        return None
    name = "assumptions" if "assumptions" in result.tables else next(iter(result.tables))
    return name, result.tables[name]


def table_of(result: Result, name: str) -> pa.Table:
    if name in result.tables:
        return result.tables[name]
    if name not in (standard := envelope_tables(result.envelope())):
        raise Problem("not_found", no_such("table", name, [*result.tables, *standard]))
    return standard[name]


def _id(thing: Job | str) -> str:
    return thing if isinstance(thing, str) else thing.id


def _arrow_table(data: Any) -> pa.Table:
    """With NaN as missing, as an upload reads it. A pandas index becomes columns, unless it only numbers the rows."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise Problem("invalid_request", "A session reads no files. Load the table first, as with pandas.read_csv.")
    try:
        if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "__arrow_c_stream__"):
            table = data if isinstance(data, pa.Table) else pa.table(data)
        else:
            frame = pd.DataFrame(data)
            is_plain = frame.index.names == [None] and frame.index.dtype.kind in "iu"
            frame = frame.reset_index(drop=is_plain or set(frame.index.names) <= set(frame.columns))
            table = pa.Table.from_pandas(frame.rename(columns=str), preserve_index=False)
    except (ValueError, TypeError, pa.ArrowException) as refusal:
        raise Problem("invalid_request", f"This is no table that can be read: {refusal}") from None
    for position, (description, column) in enumerate(zip(table.schema, table.columns, strict=True)):
        if pa.types.is_dictionary(column.type) and not pa.types.is_string(column.type.value_type):
            column = column.cast(column.type.value_type)  # pandas' categories may be numbers
        if pa.types.is_floating(column.type) and pc.any(is_nan := pc.is_nan(column)).as_py():
            column = pc.if_else(is_nan, None, column)
        table = table.set_column(position, description.with_type(column.type), column)
    return table.combine_chunks()


def _flat_frame(rows: Sequence[Json]) -> pd.DataFrame:
    """With a group's values as columns of their own, in front."""
    return pd.DataFrame([row.get("group", {}) | {k: v for k, v in row.items() if k != "group"} for row in rows])


def _grid(rows: Sequence[Json], total: int, width: int) -> str:
    """Columns that hold nothing are left out. Those that do not fit continue below, beside the first again."""
    if not rows:
        return ""
    frame = _flat_frame(rows).dropna(axis="columns", how="all").map(_cell)
    first, *others = frame.columns[:_MOST_COLUMNS]
    widths = {name: max(len(name), *map(len, frame[name])) + 1 for name in frame}
    blocks = [[first]]
    for name in others:
        if len(blocks[-1]) > 1 and sum(widths[each] for each in [*blocks[-1], name]) > width:
            blocks.append([first])
        blocks[-1].append(name)
    left_out = {"row": total - len(rows), "column": frame.shape[1] - 1 - len(others)}
    notes = [f"\nand {count:,} more {what}{'s' * (count > 1)}" for what, count in left_out.items() if count]
    return "\n\n".join(frame[names].to_string(index=False) for names in blocks) + "".join(notes)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"
    return "" if value is None else "(a request)" if isinstance(value, dict) else shortened(str(value), 50)


def _pairs(values: Json) -> str:
    return ", ".join(f"{name} {_cell(value)}" for name, value in values.items() if value is not None)
