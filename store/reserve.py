"""A little of the disk, held back so that there is room to delete something once the rest is full."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path

from estimation.errors import Problem
from store.backend import Store

RESERVE_BYTES = 2**20

Removal = Callable[[Store, str, str], None]


def keep(store: Store) -> None:
    """Make the reserve, or make it again as far as there is room."""
    with suppress(OSError), _file(store).open("ab") as file:
        file.write(bytes(max(0, RESERVE_BYTES - file.tell())))


def drawn_on(remove: Removal) -> Removal:
    @wraps(remove)
    def remove_even_if_full(store: Store, owner: str, identifier: str) -> None:
        try:
            remove(store, owner, identifier)
        except Problem as problem:
            if problem.code != "storage_full":
                raise
            _file(store).unlink(missing_ok=True)
            remove(store, owner, identifier)

    return remove_even_if_full


def _file(store: Store) -> Path:
    return store.settings.data_dir / "reserve"
