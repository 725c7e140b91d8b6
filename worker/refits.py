"""Refits that a server does by itself while a caller waits. They need numba, so each runs in an isolated process."""

from contextlib import closing

from estimation import engine
from estimation.contract.result import Json
from store.backend import Store
from store.settings import Settings
from worker.host import ReadOnlyHost


def build_model(settings: Settings, owner: str, job_id: str) -> None:
    """Give a job of an earlier release its stored model."""
    with closing(Store(settings)) as store:
        host = ReadOnlyHost(store, owner, job_id)
        host.save_model(job_id, engine.build_model(job_id, host))


def group_plot(settings: Settings, owner: str, job_id: str, name: str, group: Json) -> Json:
    """One group's plot, from a job that ran with `by`."""
    with closing(Store(settings)) as store:
        return engine.group_plot(job_id, name, group, ReadOnlyHost(store, owner, job_id))
