"""The job that a report is about, with what it needs of the jobs and the dataset behind it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import orjson
import pyarrow as pa

from app import tables
from estimation.contract.request import DataRequest, Request
from estimation.contract.result import Json
from estimation.errors import Problem
from estimation.language.formula import read_formula
from estimation.language.tree import spell
from estimation.registry import METHODS
from store import datasets, jobs, outputs
from store.backend import Store

_LONGEST_LINEAGE = 10


@dataclass
class Subject:
    store: Store
    owner: str
    id: str
    request: Json
    result: Json

    @classmethod
    def load(cls, store: Store, owner: str, job_id: str) -> "Subject":
        return cls(store, owner, job_id, *jobs.succeeded(store, owner, job_id))

    @property
    def method(self) -> str:
        return self.request["method"]

    @property
    def request_kind(self) -> type[Request]:
        return METHODS.request_kind(self.method) or Request

    @property
    def is_grouped(self) -> bool:
        return "groups" in self.result["tables"]

    def option(self, name: str) -> Any:
        """A field of the request, or its default."""
        fields = self.request_kind.model_fields
        return self.request.get(name, fields[name].get_default(call_default_factory=True) if name in fields else None)

    def other(self, job_id: str) -> "Subject | None":
        """A job that this one was built on. None where it has since been deleted."""
        try:
            return Subject.load(self.store, self.owner, job_id)
        except Problem as problem:
            if problem.code != "not_found":
                raise
            return None

    @cached_property
    def lineage(self) -> list["Subject"]:
        """From the job that read the data down to this one."""
        line = [self]
        while len(line) < _LONGEST_LINEAGE and (fit := line[0].request.get("fit")) and (earlier := self.other(fit)):
            line.insert(0, earlier)
        return line

    @property
    def origin(self) -> "Subject":
        return self.lineage[0]

    @cached_property
    def dataset_name(self) -> str | None:
        if not (dataset := self.request.get("dataset") or self.origin.request.get("dataset")):
            return None
        with suppress(Problem):
            return datasets.get(self.store, self.owner, dataset).description["name"] or dataset
        return dataset

    def table(self, name: str) -> pa.Table:
        return outputs.load_table(self.store, self.id, name)

    def plot(self, name: str) -> Json:
        return outputs.load_json(self.store, self.id, "plot", name)

    @cached_property
    def model(self) -> tuple[str | None, list[str]]:
        """The outcome and the fixed effects of the fit at the start of the lineage."""
        origin = self.origin
        outcome, effects = origin.request.get("outcome"), []
        if text := origin.request.get("formula"):
            with suppress(Problem):  # It was read under the limits of its day.
                formula = read_formula(text, [], slopes=True, outcomes=True)
                outcome = ", ".join(map(spell, formula.outcomes or [formula.outcome]))
                effects = ["^".join(map(spell, term)) for term in formula.effects]
                effects += [f"{'^'.join(map(spell, each.group))}[{spell(each.variable)}]" for each in formula.slopes]
        index = origin.request.get("index", {})
        return outcome, [*(index[side] for side in _index_effects(origin) if index.get(side)), *effects]


def _index_effects(fit: Subject) -> tuple[str, ...]:
    with suppress(Problem):
        if isinstance(request := METHODS.read(fit.request), DataRequest):
            return request.index_effects
    return ()


def records(table: pa.Table) -> list[Json]:
    """The rows of a small table, with the values that the API gives."""
    columns = [tables.cells(field, column) for field, column in zip(table.schema, table.columns, strict=True)]
    rows = zip(*orjson.loads(orjson.dumps(columns)), strict=True)
    return [dict(zip(table.column_names, row, strict=True)) for row in rows]
