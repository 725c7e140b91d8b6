import pytest

from store.backend import Store
from store.migrate import migrate
from store.settings import Settings


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    url = request.getfixturevalue("postgresql").new_database() if request.param == "postgresql" else None
    return Settings(data_dir=tmp_path, database_url=url, storage_url=None, max_unfinished_jobs=100)


@pytest.fixture
def store(settings):
    store = Store(settings)
    migrate(store.database)
    yield store
    store.close()
