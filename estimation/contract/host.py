"""What the estimation needs from whoever runs it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from estimation.contract.result import Json, Result
from estimation.limits import Limits


@dataclass(frozen=True)
class StoredJob:
    """A succeeded job."""

    request: Json
    result: Result


class Catalog(Protocol):
    """Enough to check a request. An unknown id raises `not_found`; a job that has not succeeded, `conflict`."""

    @property
    def limits(self) -> Limits: ...

    def schema(self, dataset: str) -> pa.Schema: ...

    def request(self, job: str) -> Json: ...


class Host(Catalog, Protocol):
    """Enough to run one."""

    @property
    def job_id(self) -> str:
        """The id of the job that is running."""

    def table(self, dataset: str) -> pa.Table: ...

    def job(self, job: str) -> StoredJob: ...

    def save(self, table: pa.Table, name: str) -> str:
        """Store a new dataset and give its id."""

    def save_model(self, job: str, model: Mapping[str, pa.Table]) -> None:
        """Keep the model that was built for a job of an earlier release."""

    def progress(self, done: int, total: int | None, stage: str) -> None:
        """Cheap enough to call at every iteration."""
