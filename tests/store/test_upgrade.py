"""The rows of a kept folder of the first format, upgraded on both databases."""

import sqlite3
import tarfile
from contextlib import closing

import sqlalchemy as sa
from alembic import command, config

from estimation import engine
from store import datasets, jobs, migrate, results
from store.backend import Store
from tests.support.keep_format import FORMATS
from worker import refits
from worker.host import ReadOnlyHost


def load_first_format(store, folder):
    with tarfile.open(FORMATS / "0001.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = (store.settings.data_dir if member.name.startswith("blobs") else folder) / member.name
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    with store.database.write() as connection, closing(sqlite3.connect(folder / "estimand.db")) as kept:
        configuration = config.Config(attributes={"connection": connection})
        configuration.set_main_option("script_location", str(migrate.SCRIPTS))
        command.upgrade(configuration, "0001")
        kept.row_factory = sqlite3.Row
        for name in ("datasets", "jobs", "needs", "outputs"):
            rows = [dict(row) for row in kept.execute(f"SELECT * FROM {name}")]
            connection.execute(sa.insert(sa.Table(name, sa.MetaData(), autoload_with=connection)), rows)


def test_what_the_first_format_stored_can_be_read_and_scored(settings, tmp_path):
    with closing(Store(settings)) as store:
        load_first_format(store, tmp_path / "kept")
        migrate.migrate(store.database)
        [dataset], _ = datasets.page(store, "kept", 10, None, name="cigarettes")
        table = datasets.table(store, "kept", dataset.id)
        assert table.num_rows == 96

        [fit], _ = jobs.page(store, "kept", 10, None, jobs.JobFilter(method="logit", dataset=dataset.id))
        host = ReadOnlyHost(store, "kept", fit)
        assert results.table(store, "kept", fit, "estimates").num_rows == 3
        assert engine.needs_model(host.job(fit))
        for _ in range(2):
            refits.build_model(settings, "kept", fit)
        datasets.remove(store, "kept", dataset.id)
        scored = engine.scorer(fit, host).score({"rows": table.to_pylist()})["predictions"]
        # A logit with an intercept predicts as many ones as there are.
        ones = sum(packs > 100 for packs in table["packs"].to_pylist())
        assert round(sum(row["prediction"] for row in scored), 6) == ones
