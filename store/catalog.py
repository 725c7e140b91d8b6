"""One owner's datasets and jobs, in the form in which the estimation asks for them."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import TypeVar

import orjson
import pyarrow as pa

from estimation.contract.host import StoredJob
from estimation.contract.result import Json, Result
from estimation.limits import Limits
from store import chains, datasets, jobs, outputs, references, results
from store.backend import Store
from store.column_types import as_dataset

Value = TypeVar("Value")


class OwnerCatalog:
    """Wherever it takes a dataset, that may also be an alias, the job that saved it, or `JOB/TABLE`."""

    def __init__(self, store: Store, owner: str) -> None:
        self.store, self.owner = store, owner

    @property
    def limits(self) -> Limits:
        return self.store.settings.limits

    def schema(self, dataset: str) -> pa.Schema:
        if "/" in dataset:
            return self.table(dataset).schema
        return self._call(datasets.schema, self.owner, self._call(references.dataset_id, self.owner, dataset))

    def table(self, dataset: str) -> pa.Table:
        job, slash, name = dataset.partition("/")
        if slash:
            job_id = self._call(references.job_id, self.owner, job)
            return as_dataset(self._call(results.table, self.owner, job_id, name))
        return self._call(datasets.table, self.owner, self._call(references.dataset_id, self.owner, dataset))

    def request(self, job: str) -> Json:
        found = self._call(partial(jobs.get, with_result=False), self.owner, job)
        if found.status != "succeeded":
            raise chains.no_result(job, found.status)
        return orjson.loads(found.request)

    def job(self, job: str) -> StoredJob:
        """A succeeded job. Its tables and its model are loaded when they are first used."""
        request, envelope = self._call(jobs.succeeded, self.owner, job)
        state = self._call(outputs.load_json, job, "state", "")
        tables = _LazyTables(lambda: envelope["tables"], cache(partial(self._call, outputs.load_table, job)))
        whole_model = cache(partial(self._call, outputs.load_tables, job, "model"))
        model = _LazyTables(lambda: list(whole_model()), lambda name: whole_model()[name])
        return StoredJob(request, Result.from_stored(envelope, state, tables, model))

    def save_model(self, job: str, model: Mapping[str, pa.Table]) -> None:
        self._call(results.save_model, self.owner, job, model)

    def _call(self, function: Callable[..., Value], *arguments: object) -> Value:
        """Every access to the store goes through here, so that a running job can retry it during an outage."""
        return function(self.store, *arguments)


class _LazyTables(Mapping[str, pa.Table]):
    def __init__(self, names: Callable[[], list[str]], load: Callable[[str], pa.Table]) -> None:
        self._names, self._load = names, load

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self:
            raise KeyError(name)
        return self._load(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())
