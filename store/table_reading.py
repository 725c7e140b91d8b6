"""A dataset or a job's table, as the routes that serve its rows address it."""

from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from estimation.limits import enforcing
from estimation.table_queries import select_rows
from store import datasets, results
from store.backend import Store
from store.settings import Settings


class TableAddress(NamedTuple):
    owner: str
    id: str
    name: str | None = None
    """The name of a job's table. None where the id is a dataset's."""

    def load(self, store: Store) -> pa.Table:
        if self.name is None:
            return datasets.table(store, self.owner, self.id)
        return results.table(store, self.owner, self.id, self.name)


def query(
    settings: Settings, address: TableAddress, where: str | None, sort: Sequence[str], window: slice
) -> tuple[int, np.ndarray]:
    """How many rows pass, and the positions of those in the window.

    This is meant for a process of its own: a caller's expression may take much memory, and may need numba.
    """
    with closing(Store(settings)) as store, enforcing(settings.limits):
        table = address.load(store)
        rows = select_rows(table, where, sort)
    return len(rows), rows[window].astype(np.min_scalar_type(table.num_rows))
