"""What one owner has stored, as the estimation asks for it."""

import pyarrow as pa

from estimation.contract.result import Json
from estimation.limits import Limits
from store import datasets, jobs
from store.backend import Store


class OwnerCatalog:
    def __init__(self, store: Store, owner: str) -> None:
        self._store, self._owner = store, owner

    @property
    def limits(self) -> Limits:
        return self._store.settings.limits

    def schema(self, dataset: str) -> pa.Schema:
        return datasets.schema(self._store, self._owner, dataset)

    def request(self, job: str) -> Json:
        return jobs.succeeded(self._store, self._owner, job)[0]
