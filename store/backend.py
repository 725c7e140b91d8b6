"""The database and the blobs that one process works with."""

from store.blobs import open_blobs
from store.database import Database
from store.settings import Settings


class Store:
    def __init__(self, settings: Settings) -> None:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.settings = settings
        self.database = Database(settings)
        self.blobs = open_blobs(settings)

    def check_database(self) -> None:
        """Raise a `Problem` unless the database answers. PostgreSQL must also allow writes, as a standby does not."""
        with self.database.read() as connection:
            read, write = "SELECT 1 FROM jobs LIMIT 1", "UPDATE jobs SET turn = turn WHERE false"
            connection.exec_driver_sql(read if self.database.is_sqlite else write)

    def close(self) -> None:
        self.database.close()
