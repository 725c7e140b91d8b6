"""Brings the database's tables up to this release."""

import logging
import re
from pathlib import Path

from sqlalchemy import Connection, inspect

from store.database import Database
from store.failures import SetupError

REVISION = "0003"
"""The newest migration. Knowing it saves loading Alembic at every start."""

SCRIPTS = Path(__file__).with_name("migrations")
_ADVISORY_LOCK = 0x657374696D616E64
_FIRST_TABLES = {"keys", "datasets", "jobs", "tasks", "needs", "outputs", "garbage", "tallies"}
"""The tables of the first migration, by which a database is recognized as estimand's."""
_OWN_DATABASE = "Give estimand a database or a schema of its own in ESTIMAND_DATABASE_URL."


def migrate(database: Database) -> None:
    """Safe when several processes start together: one migrates, and the others wait for as long as that takes."""
    with database.write() as connection:
        if not database.is_sqlite:
            _lock(connection)
        revision = _revision(connection)
        if revision > REVISION:
            raise SetupError("The database was written by a later release of estimand. Upgrade this installation.")
        if revision < REVISION:
            if not database.is_sqlite:
                _require_create_privilege(connection)
            _upgrade(connection)


def _lock(connection: Connection) -> None:
    for timeout in ("idle_in_transaction_session_timeout", "lock_timeout", "statement_timeout"):
        connection.exec_driver_sql(f"SET LOCAL {timeout} = 0")
    if not connection.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({_ADVISORY_LOCK})").scalar():
        logging.getLogger("estimand").warning("waiting_for_migration")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")


def _revision(connection: Connection) -> str:
    """The last migration that was applied, or "" for a database that estimand has not used."""
    tables = set(inspect(connection).get_table_names())
    if "alembic_version" not in tables:
        if taken := sorted(tables & _FIRST_TABLES):
            raise SetupError(f'The database has another application\'s table "{taken[0]}". {_OWN_DATABASE}')
        return ""
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar() or ""
    if not (re.fullmatch("[0-9]{4}", revision) and tables >= _FIRST_TABLES):
        raise SetupError(f'The database\'s table "alembic_version" belongs to another application. {_OWN_DATABASE}')
    return revision


def _require_create_privilege(connection: Connection) -> None:
    query = "SELECT current_user, current_schema(), has_schema_privilege(current_schema(), 'CREATE')"
    role, schema, allowed = connection.exec_driver_sql(query).one()
    if not allowed:
        raise SetupError(
            f'The database role "{role}" may not create tables. Make it the owner of the database, or run: '
            f'GRANT USAGE, CREATE ON SCHEMA "{schema or "public"}" TO "{role}"'
        )


def _upgrade(connection: Connection) -> None:
    from alembic import command, config

    configuration = config.Config(attributes={"connection": connection})
    configuration.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    command.upgrade(configuration, "head")
