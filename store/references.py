"""The ways to name a dataset or a job: its id, `@alias`, the job that saved a dataset, and `JOB/TABLE`."""

import orjson

from estimation.errors import Problem, quoted
from store import aliases, chains, jobs
from store.aliases import Target
from store.backend import Store
from store.ids import checked, is_id


def without_alias(store: Store, owner: str, reference: str) -> str:
    """The reference with the current target in place of an alias. A table's name after it stays."""
    if not reference.startswith("@"):
        return reference
    name, slash, table = reference.partition("/")
    with store.database.read() as connection:
        return aliases.target_of(connection, owner, name).id + slash + table


def job_id(store: Store, owner: str, reference: str) -> str:
    """The id of the job that is named by its id or an alias."""
    target = without_alias(store, owner, reference)
    if target != reference and is_id("dataset", target):
        raise Problem("not_found", f"The alias {quoted([reference])} points at a dataset, but a job is needed here.")
    return checked("job", target)


def dataset_id(store: Store, owner: str, reference: str) -> str:
    """The id of the dataset that is named by its id, by the job that saved it, or by an alias of either."""
    target = without_alias(store, owner, reference)
    if not is_id("job", target):
        return checked("dataset", target)
    if saved := saved_dataset(jobs.get(store, owner, target)):
        return saved
    raise Problem(
        "not_found",
        f'The job {quoted([reference])} saved no dataset. In a request, "{reference}/NAME" stands for its table NAME.',
    )


def alias_target(store: Store, owner: str, reference: str) -> Target:
    """What an alias can be pointed at: a dataset or a succeeded job, named by its id or another alias."""
    target = without_alias(store, owner, reference)
    if target.startswith("job_"):
        return Target(target, saved_dataset(jobs.get(store, owner, target)))
    return Target(checked("dataset", target))


def saved_dataset(job: jobs.Job) -> str | None:
    """The id of the dataset that a succeeded job saved, if it saved one."""
    if job.result is None:
        raise chains.no_result(job.id, job.status)
    if '"dataset":"ds_' not in job.result:  # This spares parsing the large result of a grouped fit.
        return None
    saved = orjson.loads(job.result)["statistics"].get("dataset")
    return saved if isinstance(saved, str) and is_id("dataset", saved) else None
