import pytest

from tests.support.session import Session


@pytest.fixture
def session():
    return Session()
