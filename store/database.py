"""Connections to SQLite or PostgreSQL, and what their failures mean to a caller."""

import fcntl
import select
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, exc, make_url, text
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

from estimation.errors import Problem
from store import notifications
from store.failures import SetupError, misconfigured, storage_full, unavailable
from store.settings import Settings

OLDEST_SQLITE = (3, 35)
"""The first release with RETURNING."""

_text = cache(text)

_POOL: dict[str, Any] = {"pool_size": 5, "max_overflow": 10, "pool_timeout": 10, "pool_use_lifo": True}
_DISK_FULL = ("53100", "SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
_PERMANENT = ("42501", "SQLITE_READONLY", "SQLITE_PERM", "SQLITE_CORRUPT", "SQLITE_NOTADB")
"""A missing privilege, or a file that is read-only or damaged."""

# A frozen process must not hold a job's row for long. The limits are set for each transaction, and not for the
# connection, because a pooler such as PgBouncer refuses startup options and shares its connections between clients.
_BEGIN_POSTGRESQL = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = '20s'"
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "3",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "5",
    "client_encoding": "utf8",  # Otherwise a SQL_ASCII database returns bytes in place of text.
}


class Now(FunctionElement[float]):
    """The database's clock in seconds since 1970, so that machines need not agree on the time."""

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
        url = _parse_url(settings.database_url) if settings.database_url else default
        self.is_sqlite = url.drivername == "sqlite"
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)
        self.listener: notifications.Listener = lambda _: None
        """Receives the notifications of this process's transactions."""
        self._file = url.database or ""
        self._row_reader: sqlite3.Connection | None = None
        self._row_reader_lock = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection in autocommit mode: each statement is its own transaction."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            if problem := _as_problem(error):
                raise problem from error
            raise

    def read_row(self, sql: str, parameters: Mapping[str, object]) -> tuple[Any, ...] | None:
        """The first row of a short query whose parameters are written `:name`.

        On SQLite it has a connection of its own, waits for no writer and takes microseconds, so the event loop may
        call it directly. On PostgreSQL it waits for the network like any other query.
        """
        if not self.is_sqlite:
            with self.read() as connection:
                row = connection.execute(_text(sql), parameters).first()
            return None if row is None else tuple(row)
        try:
            with self._row_reader_lock:
                if self._row_reader is None:
                    self._row_reader = sqlite3.connect(self._file, timeout=1, check_same_thread=False)
                return next(iter(self._row_reader.execute(sql, parameters).fetchall()), None)
        except sqlite3.OperationalError as error:
            raise unavailable("database") from error

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Connection]:
        """A transaction, committed at the end of the block. Its notifications are delivered after that.

        With `durable=False`, SQLite does not wait for the disk. That suits a lease, because the power failure that
        could undo the write would also end the lease's holder.
        """
        pending: list[notifications.Notification] = []
        with self._writer_lock(), self.read() as connection:
            connection.info[notifications.PENDING] = pending
            if self.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_POSTGRESQL)
            yield connection
            connection.commit()
        for notification in pending:
            self.listener(notification)

    def close(self) -> None:
        self.engine.dispose()
        with self._row_reader_lock:
            if self._row_reader:
                self._row_reader.close()
                self._row_reader = None

    def _writer_lock(self) -> AbstractContextManager[None]:
        # SQLite's own writers sleep and retry. A file lock wakes the next one at once.
        return locked(Path(f"{self._file}-lock")) if self.is_sqlite else nullcontext()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold an exclusive lock against other threads and processes. The system releases it if the holder dies."""
    with path.open("ab", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _parse_url(url: str) -> URL:
    """SQLAlchemy's form of a URL or, failing that, libpq's, which may list several hosts with their ports."""
    try:
        return make_url(url)
    except (ValueError, exc.ArgumentError):
        import psycopg

    try:
        parameters = psycopg.conninfo.conninfo_to_dict(f"postgresql:{url.partition(':')[2]}")
        if all(port.isdigit() for port in str(parameters.get("port", "")).split(",") if port):
            return URL.create("postgresql", query={name: str(value) for name, value in parameters.items()})
    except psycopg.ProgrammingError:
        pass  # Its message would show the password.
    raise SetupError(
        "ESTIMAND_DATABASE_URL is not of the form postgresql://USER:PASSWORD@HOST:PORT/NAME. "
        "Percent-encode the password's special characters, or set PGPASSWORD instead."
    )


def _sqlite_engine(url: URL) -> Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise SetupError(
            f"estimand needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, and this Python has "
            f"{sqlite3.sqlite_version}. Use a newer Python, or set ESTIMAND_DATABASE_URL to a PostgreSQL database."
        )
    engine = create_engine(
        url, isolation_level="AUTOCOMMIT", hide_parameters=True, connect_args={"timeout": 10}, **_POOL
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        connection.create_function("epoch_seconds", 0, time.time)
        connection.execute("PRAGMA journal_mode = WAL")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    url = url.set(drivername="postgresql+psycopg", query=_POSTGRESQL_DEFAULTS | dict(url.query))
    engine = create_engine(url, isolation_level="AUTOCOMMIT", hide_parameters=True, **_POOL)

    @event.listens_for(engine, "connect")
    def detect_pooler(connection: Any, _: object) -> None:
        """A pooler reports a process id of its own. Behind one, a prepared statement may be on another connection."""
        if connection.execute("SELECT pg_backend_pid()").fetchone()[0] != connection.info.backend_pid:
            connection.prepare_threshold = None

    @event.listens_for(engine, "checkout")
    def replace_if_closed(connection: Any, *_: object) -> None:
        """An idle connection is readable only if the server has closed it. Checking that costs no round trip."""
        readable = select.poll()
        readable.register(connection.fileno(), select.POLLIN)
        if readable.poll(0):
            raise exc.DisconnectionError

    return engine


def _as_problem(error: exc.SQLAlchemyError) -> Problem | None:
    """What to tell the caller, or None where the statement itself is at fault."""
    cause = getattr(error, "orig", None)
    code = getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", "")
    if code in _DISK_FULL:
        return storage_full()
    if code.startswith(_PERMANENT):
        return misconfigured("database")
    if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.InternalError | exc.TimeoutError):
        return unavailable("database")
    return None
