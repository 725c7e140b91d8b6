"""From an uploaded file to a stored dataset."""

from pathlib import Path

from store import datasets
from store.backend import Store
from store.failures import minding_the_disk
from store.readers import ReadLimits, ReadOptions, read_table
from store.settings import Settings


def stage_file(settings: Settings, path: Path, name: str | None, options: ReadOptions) -> datasets.Staged:
    """The costly half, which is meant for a process of its own."""
    with minding_the_disk():
        reading = read_table(path, options, ReadLimits(settings.max_upload_bytes, settings.max_columns))
    store = Store(settings)
    try:
        return datasets.stage(store, reading.table, name, reading.read_as, reading.warnings)
    finally:
        store.close()


def publish(store: Store, owner: str, staged: datasets.Staged) -> datasets.Dataset:
    with store.database.write() as connection:
        return datasets.register(connection, owner, staged)
