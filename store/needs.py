"""Which jobs read which datasets and jobs, so that nothing is deleted while an unfinished job needs it."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, Executable, Table, Text, bindparam, delete, insert, select

from estimation.errors import Problem, quoted
from store.failures import not_found
from store.ids import is_id
from store.schema import datasets, jobs, needs

_INHERITED = select(needs.c.needed_id).where(needs.c.job_id.in_(bindparam("ids", expanding=True)))


def _lock_and_record(table: Table) -> Executable:
    owned = table.c.id.in_(bindparam("ids", expanding=True)) & (table.c.owner == bindparam("owner"))
    rows = select(bindparam("job", type_=Text), table.c.id).where(owned).with_for_update(read=True)
    return insert(needs).from_select(["job_id", "needed_id"], rows).returning(needs.c.needed_id)


_HOLD = {"dataset": _lock_and_record(datasets), "job": _lock_and_record(jobs)}


def record(
    connection: Connection, owner: str, job_id: str, identifiers: Collection[str], fits: Sequence[str] = ()
) -> None:
    """Record that a job needs these datasets and jobs, and also whatever the succeeded jobs in `fits` needed.

    Their rows are locked against a concurrent deletion. An id that is not the owner's is `not_found`.
    """
    named = {*identifiers, *fits}
    wanted = named.union(connection.scalars(_INHERITED, {"ids": list(fits)})) if fits else named
    held: set[str] = set()
    for what, hold in _HOLD.items():
        if ids := sorted(needed for needed in wanted if is_id(what, needed)):
            held.update(connection.scalars(hold, {"job": job_id, "ids": ids, "owner": owner}))
    if gone := sorted(named - held):
        raise not_found("job" if gone[0].startswith("job_") else "dataset", gone[0])


def of(connection: Connection, job_id: str) -> set[str]:
    return set(connection.scalars(_INHERITED, {"ids": [job_id]}))


def extend(connection: Connection, job_id: str, identifiers: set[str]) -> None:
    """Add to a locked job's needs some that another unfinished job has kept from deletion until now."""
    if added := identifiers - of(connection, job_id):
        connection.execute(insert(needs), [{"job_id": job_id, "needed_id": needed} for needed in added])


def forget(connection: Connection, job_id: str) -> None:
    connection.execute(delete(needs).where(needs.c.job_id == job_id))


def require_unneeded(connection: Connection, what: str, identifier: str) -> None:
    """Refuse the deletion of a dataset or a job that an unfinished job needs."""
    users = select(jobs.c.id).join(needs, needs.c.job_id == jobs.c.id)
    users = users.where(needs.c.needed_id == identifier, jobs.c.finished_at.is_(None))
    if user := connection.scalar(users.limit(1)):
        raise Problem(
            "conflict", f"The unfinished job {quoted([user])} needs this {what}. Wait for it to end, or cancel it."
        )
