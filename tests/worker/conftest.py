import pytest


@pytest.fixture(params=["probed", "distributed"], ids=["embedded", "celery"])
def service(request):
    """A shared service with two cores' worth of workers, run in each of the two ways."""
    return request.getfixturevalue(request.param)
