"""A small file that reserves disk space, so that a deletion can still be committed once the disk is full."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path

from estimation.errors import Problem
from store.backend import Store

RESERVE_BYTES = 2**20

Removal = Callable[[Store, str, str], None]


def refill(store: Store) -> None:
    """Create the file, or restore as much of it as there is room for."""
    with suppress(OSError), _file(store).open("ab") as file:
        file.write(bytes(max(0, RESERVE_BYTES - file.tell())))


def retry_when_full(remove: Removal) -> Removal:
    """Decorate a deletion so that, on a full disk, it frees the reserve and tries once more."""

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
