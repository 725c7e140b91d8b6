"""The store as the estimation sees it: in a running job, or in a server that applies a stored fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import pyarrow as pa

from estimation.importing import Imported, ImportRequest
from estimation.notices import collecting
from store import datasets
from store.backend import Store
from store.catalog import OwnerCatalog
from store.datasets import StagedDataset
from store.leases import Work
from store.sources.importer import Import
from worker.retry import with_retries
from worker.shared_progress import SharedProgress

Value = TypeVar("Value")


class JobHost(OwnerCatalog):
    """For a running job, which waits out an outage of the database or the storage."""

    def __init__(self, store: Store, work: Work, progress: SharedProgress) -> None:
        super().__init__(store, work.owner)
        self._progress = progress
        self.job_id = work.claim.job_id
        self.saved: list[StagedDataset] = []
        """Datasets that will exist if the job succeeds."""

    def save(self, table: pa.Table, name: str) -> str:
        self.saved.append(self._call(datasets.stage, table, name, {}, []))
        return self.saved[-1].id

    def import_rows(self, request: ImportRequest) -> Imported:
        running = Import(self.store, self.owner, request, self._call)
        with collecting() as warnings:
            staged, files = running.run(lambda rows: self.progress(rows, None, "importing rows"))
        self.saved.append(replace(staged, warnings=warnings))
        return Imported(staged.id, staged.shape.rows, files, warnings)

    def progress(self, done: int, total: int | None, stage: str) -> None:
        self._progress.update(done, total, stage)

    def _call(self, function: Callable[..., Value], *arguments: object) -> Value:
        return with_retries(function, self.store, *arguments)


class ReadOnlyHost(OwnerCatalog):
    """For work on a succeeded job outside the queue, such as scoring. It makes no dataset and shows no progress."""

    def __init__(self, store: Store, owner: str, job_id: str) -> None:
        super().__init__(store, owner)
        self.job_id = job_id

    def save(self, table: pa.Table, name: str) -> str:
        raise NotImplementedError("Only a running job can save a dataset.")

    def progress(self, done: int, total: int | None, stage: str) -> None:
        """Nobody follows this work."""
