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
        with self.database.read() as connection:
            connection.exec_driver_sql("SELECT 1")

    def close(self) -> None:
        self.database.close()
