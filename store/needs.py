"""Which jobs read which datasets and jobs, so that nothing is deleted under an unfinished job."""

from collections.abc import Sequence

from sqlalchemy import Connection, Executable, Table, Text, bindparam, insert, select

from estimation.errors import Problem, quoted
from store.failures import not_found
from store.schema import datasets, jobs, needs

_INHERITED = select(needs.c.needed_id).where(needs.c.job_id.in_(bindparam("ids", expanding=True)))


def _holding(table: Table) -> Executable:
    owned = table.c.id.in_(bindparam("ids", expanding=True)) & (table.c.owner == bindparam("owner"))
    rows = select(bindparam("job", type_=Text), table.c.id).where(owned).with_for_update(read=True)
    return insert(needs).from_select(["job_id", "needed_id"], rows).returning(needs.c.needed_id)


_HOLD = {"ds": _holding(datasets), "job": _holding(jobs)}


def record(connection: Connection, owner: str, job_id: str, dataset_ids: Sequence[str], job_ids: Sequence[str]) -> None:
    """Note a new job's needs, and theirs in turn. The rows are locked against a deletion that runs meanwhile."""
    wanted = {*dataset_ids, *job_ids}
    if job_ids:
        wanted.update(connection.scalars(_INHERITED, {"ids": list(job_ids)}))
    held: set[str] = set()
    for prefix, hold in _HOLD.items():
        if ids := sorted(needed for needed in wanted if needed.startswith(prefix)):
            held.update(connection.scalars(hold, {"job": job_id, "ids": ids, "owner": owner}))
    for what, named in (("dataset", dataset_ids), ("job", job_ids)):
        if gone := sorted(set(named) - held):
            raise not_found(what, gone[0])


def require_unneeded(connection: Connection, what: str, identifier: str) -> None:
    users = select(jobs.c.id).join(needs, needs.c.job_id == jobs.c.id)
    users = users.where(needs.c.needed_id == identifier, jobs.c.finished_at.is_(None))
    if user := connection.scalar(users.limit(1)):
        raise Problem(
            "conflict", f"The unfinished job {quoted([user])} needs this {what}. Wait for it to end, or cancel it."
        )
