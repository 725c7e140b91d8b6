"""The store as one running job sees it."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from estimation.contract.host import StoredJob
from estimation.contract.result import Json, Result
from store import datasets, jobs, outputs
from store.backend import Store
from store.catalog import OwnerCatalog
from store.leases import Work
from worker.retry import patiently
from worker.shared_progress import Gauge


class JobHost(OwnerCatalog):
    def __init__(self, store: Store, work: Work, gauge: Gauge) -> None:
        super().__init__(store, work.owner)
        self._own_dataset = work.request.get("dataset")
        self._gauge = gauge
        self.job_id = work.claim.job_id
        self.saved: list[datasets.Staged] = []
        """Datasets that will exist if the job succeeds."""

    def schema(self, dataset: str) -> pa.Schema:
        return patiently(super().schema, dataset)

    def request(self, job: str) -> Json:
        return patiently(super().request, job)

    def table(self, dataset: str) -> pa.Table:
        if dataset == self._own_dataset:
            return patiently(datasets.held_table, self._store, dataset)
        return patiently(datasets.table, self._store, self._owner, dataset)

    def job(self, job: str) -> StoredJob:
        request, envelope = patiently(jobs.succeeded, self._store, self._owner, job)
        state = patiently(outputs.load_json, self._store, job, "state", "")
        return StoredJob(request, Result.from_stored(envelope, state, _Tables(self._store, job, envelope["tables"])))

    def save(self, table: pa.Table, name: str) -> str:
        self.saved.append(patiently(datasets.stage, self._store, table, name, {}, []))
        return self.saved[-1].id

    def progress(self, done: int, total: int | None, stage: str) -> None:
        self._gauge.show(done, total, stage)


class _Tables(Mapping[str, pa.Table]):
    """A job's tables, each loaded when first asked for."""

    def __init__(self, store: Store, job_id: str, names: list[str]) -> None:
        self._store, self._job_id = store, job_id
        self._loaded: dict[str, pa.Table | None] = dict.fromkeys(names)

    def __getitem__(self, name: str) -> pa.Table:
        if self._loaded[name] is None:
            self._loaded[name] = patiently(outputs.load_table, self._store, self._job_id, name)
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded)

    def __len__(self) -> int:
        return len(self._loaded)
