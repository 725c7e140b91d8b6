import subprocess

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from store import migrate, schema
from store.failures import SetupError
from tests.support.service import COMMAND, environment_for


def test_the_migrations_give_the_declared_tables(store):
    assert ScriptDirectory(str(migrate.SCRIPTS)).get_current_head() == migrate.REVISION
    with store.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_processes_that_start_together_migrate_once(settings):
    environment = environment_for(data_dir=settings.data_dir, database_url=settings.database_url or "")
    racers = [subprocess.Popen([*COMMAND, "keys", "list"], env=environment) for _ in range(3)]
    assert [racer.wait(180) for racer in racers] == [0, 0, 0]


def test_a_database_of_a_later_release_is_refused(store):
    with store.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SetupError, match="later release"):
        migrate.migrate(store.database)
