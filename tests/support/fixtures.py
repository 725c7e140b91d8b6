"""Fixtures for any test that needs a running service. pytest loads them as a plugin."""

import os
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.programs import S3, MissingProgram, PostgreSQL, Redis
from tests.support.service import CIGARETTES, Server, Worker


def pytest_collection_modifyitems(items):
    """The workers' tests take longest, so they go first and no core is left waiting for them at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith("tests/worker/"))


@contextmanager
def running(program):
    """A missing program skips the test on a developer's machine, and fails it in CI."""
    try:
        with program as started:
            yield started
    except MissingProgram as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))


@pytest.fixture
def start():
    """`start(Server(...))` runs a program until the test ends."""
    with ExitStack() as stack:
        yield lambda program: stack.enter_context(running(program))


@pytest.fixture(scope="session")
def postgresql():
    with running(PostgreSQL()) as program:
        yield program


@pytest.fixture(scope="session")
def redis():
    with running(Redis()) as program:
        yield program


@pytest.fixture(scope="session")
def s3():
    with running(S3()) as program:
        yield program


@pytest.fixture(scope="session")
def server():
    """An embedded service without keys, shared by all tests. Its address is `server.url`."""
    with Server() as program:
        yield program


@pytest.fixture(scope="session")
def api(server):
    return server.api


@pytest.fixture(scope="session")
def cigarettes(api):
    """The id of the example dataset on `server`."""
    return api.upload(CIGARETTES, name="cigarettes")


@pytest.fixture(scope="session")
def probed():
    """A shared embedded service with two cores that knows the method `probe`."""
    with Server(probes=True, max_job_memory=300_000_000) as program:
        yield program


@pytest.fixture(scope="session")
def distributed(postgresql, redis):
    """A shared server with two one-core Celery workers, as `distributed.workers`, all of which know `probe`."""
    shared = {"database_url": postgresql.new_database(), "broker_url": redis.url, "max_job_memory": 300_000_000}
    with Server(probes=True, **shared) as program:
        shared |= {"data_dir": program.data_dir, "concurrency": 1, "probes": True}
        with Worker(**shared) as first, Worker(**shared) as second:
            program.workers = [first, second]
            yield program


@pytest.fixture(params=["probed", "distributed"], ids=["embedded", "celery"])
def service(request):
    """A shared service with two cores' worth of workers, run in each of the two ways."""
    return request.getfixturevalue(request.param)
