"""Opens the store for a command, and explains to the operator what stands in the way."""

import logging

from sqlalchemy import exc

from estimation.errors import Problem
from store.backend import Store
from store.failures import SetupError, reason
from store.migrate import migrate
from store.settings import Settings


def open_store(settings: Settings, *, check_storage: bool = True) -> Store:
    """A migrated store that accepts writes. Raises `SetupError` with the cause if there can be none."""
    try:
        store = Store(settings)
        migrate(store.database)
        store.check_database()
    except OSError as error:
        raise SetupError(f"Cannot use the data folder or the storage folder: {error}") from None
    except Problem as problem:
        raise SetupError(f"Cannot open the database: {reason(problem)}") from None
    except exc.DBAPIError as error:
        raise SetupError(f"Cannot open the database: {str(error.orig).splitlines()[0]}") from None
    _warn_of_encoding(store)
    if check_storage:
        try:
            store.blobs.check()
        except Problem as problem:
            raise SetupError(f"Cannot use the storage of ESTIMAND_STORAGE_URL: {reason(problem)}") from None
    return store


def _warn_of_encoding(store: Store) -> None:
    if store.database.is_sqlite:
        return
    with store.database.read() as connection:
        encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in ("UTF8", "SQL_ASCII"):
        message = "The database's encoding is %s, so requests with other characters will fail. Use a UTF8 database."
        logging.getLogger("estimand").warning(message, encoding)
