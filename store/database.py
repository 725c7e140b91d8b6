"""Connections to SQLite or PostgreSQL, and what their failures mean to a caller."""

import fcntl
import select
import sqlite3
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, exc, make_url
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

from estimation.errors import Problem
from store.failures import storage_full, unavailable
from store.settings import Settings

_POOL: dict[str, Any] = {"pool_size": 5, "max_overflow": 10, "pool_timeout": 10, "pool_use_lifo": True}
_DISK_FULL = ("53100", "SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")


class Now(FunctionElement[float]):
    """The database's clock, so that machines need not agree on the time."""

    type = Double()
    inherit_cache = True


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', clock_timestamp())"


@compiles(Now)
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "epoch_seconds()"


class Database:
    def __init__(self, settings: Settings) -> None:
        default = URL.create("sqlite", database=str(settings.data_dir / "estimand.db"))
        url = make_url(settings.database_url or default)
        self._file = Path(url.database or "") if url.drivername == "sqlite" else None
        self.engine = _sqlite(url) if self._file else _postgresql(url)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection on which each statement stands alone."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError) as error:
            raise _problem(error) from error

    @contextmanager
    def write(self, *, fleeting: bool = False) -> Iterator[Connection]:
        """A transaction, committed at the end of the block.

        A `fleeting` one is about a lease. SQLite need not wait for the disk then: the power cut that could undo it
        would end the lease's holder too.
        """
        with self._turn_to_write(), self.read() as connection:
            if self._file:
                connection.exec_driver_sql(f"PRAGMA synchronous = {'NORMAL' if fleeting else 'FULL'}")
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self._file else "BEGIN")
            yield connection
            connection.commit()

    def _turn_to_write(self) -> AbstractContextManager[None]:
        # SQLite's own writers sleep and retry. A file lock wakes the next one at once.
        return locked(Path(f"{self._file}-lock")) if self._file else nullcontext()


@contextmanager
def locked(path: Path, mode: str = "ab") -> Iterator[None]:
    """Keep out other threads and processes. The lock goes with its holder, however that ends."""
    with path.open(mode, buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _sqlite(url: URL) -> Engine:
    engine = create_engine(
        url, isolation_level="AUTOCOMMIT", hide_parameters=True, connect_args={"timeout": 10}, **_POOL
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        connection.create_function("epoch_seconds", 0, time.time)
        connection.execute("PRAGMA journal_mode = WAL")

    return engine


def _postgresql(url: URL) -> Engine:
    # A frozen process must not hold a job's row for long, nor a vanished server its callers.
    patience = {
        "connect_timeout": "3",
        "tcp_user_timeout": "10000",
        "keepalives_idle": "5",
        "options": "-c idle_in_transaction_session_timeout=10s -c lock_timeout=20s",
    }
    url = url.set(drivername="postgresql+psycopg", query=patience | dict(url.query))
    engine = create_engine(url, isolation_level="AUTOCOMMIT", hide_parameters=True, **_POOL)

    @event.listens_for(engine, "checkout")
    def replace_if_dropped(connection: Any, *_: object) -> None:
        """An idle connection hears nothing but the news of its end. Looking for that costs no round trip."""
        news = select.poll()
        news.register(connection.fileno(), select.POLLIN)
        if news.poll(0):
            raise exc.DisconnectionError

    return engine


def _problem(error: exc.SQLAlchemyError) -> Problem:
    cause = getattr(error, "orig", None)
    code = getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None)
    return storage_full() if code in _DISK_FULL else unavailable("database")
