"""Brings the database's tables up to this release."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from store.database import Database
from store.failures import SetupError

REVISION = "0002"
"""The newest migration. Knowing it saves loading Alembic at every start."""

SCRIPTS = Path(__file__).with_name("migrations")
_ADVISORY_LOCK = 0x657374696D616E64


def migrate(database: Database) -> None:
    """Safe when several processes start together: one migrates, and the others wait for it."""
    with database.write() as connection:
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
        revision = _revision(connection)
        if revision > REVISION:
            raise SetupError("The database was written by a later release of estimand. Upgrade this installation.")
        if revision < REVISION:
            _upgrade(connection)


def _revision(connection: Connection) -> str:
    if not inspect(connection).has_table("alembic_version"):
        return ""
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar() or ""


def _upgrade(connection: Connection) -> None:
    from alembic import command, config

    configuration = config.Config(attributes={"connection": connection})
    configuration.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    command.upgrade(configuration, "head")
