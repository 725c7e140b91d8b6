"""A succeeded job's result: the stored envelope, and the tables, plots and model that go with it."""

from collections.abc import Mapping

import orjson
import pyarrow as pa

from estimation.contract.result import Json, Result, envelope_tables
from estimation.errors import Problem, no_such
from store import arrow, chains, garbage, jobs, outputs
from store.backend import Store
from store.outputs import Kind

ENVELOPE_TABLES = ("estimates", "tests", "warnings")
"""Every job has these. Unless it stored them, they are derived from its envelope when they are read."""

_CONTENTS_START = ',"tables":['


def stored_envelope(result: Result, versions: Json) -> Json:
    """The envelope, followed by the names of the tables and plots. `split` relies on this order."""
    return result.envelope() | {"tables": list(result.tables), "plots": list(result.plots), "versions": versions}


def split(stored: str) -> tuple[str, Json]:
    """A stored result as the text before its `tables`, and an object of `tables`, `plots` and `versions`.

    The first part may be many megabytes, which are not parsed. `tables` includes those derived from the envelope.
    """
    start = stored.rindex(_CONTENTS_START)
    contents = orjson.loads("{" + stored[start + 1 :])
    return stored[:start], contents | {"tables": list(dict.fromkeys([*contents["tables"], *ENVELOPE_TABLES]))}


def table(store: Store, owner: str, job_id: str, name: str) -> pa.Table:
    """A stored table, or else `estimates`, `tests` or `warnings`, derived from the envelope."""
    if (content := _find(store, owner, job_id, "table", name)) is not None:
        return arrow.read_table(content)
    if name in ENVELOPE_TABLES:
        return envelope_tables(jobs.succeeded(store, owner, job_id)[1])[name]
    raise _no_such(store, owner, job_id, "table", name)


def plot(store: Store, owner: str, job_id: str, name: str) -> Json:
    if (content := _find(store, owner, job_id, "plot", name)) is not None:
        return orjson.loads(memoryview(content))
    raise _no_such(store, owner, job_id, "plot", name)


def save_model(store: Store, owner: str, job_id: str, model: Mapping[str, pa.Table]) -> None:
    """Keep the model that was built for a job of an earlier release, unless another process has been quicker."""
    staged = [outputs.stage_table(store, job_id, "model", *item) for item in model.items()]
    with store.database.write() as connection:
        jobs.lock_own(connection, owner, job_id)
        if staged and not outputs.has_any(connection, job_id, "model"):
            outputs.record(connection, job_id, staged)
    garbage.abandon(store, [output.blob for output in staged if output.blob])


def _find(store: Store, owner: str, job_id: str, kind: Kind, name: str) -> pa.Buffer | None:
    jobs.require_succeeded(store, owner, job_id)
    return None if "\0" in name else outputs.find(store, job_id, kind, name)


def _no_such(store: Store, owner: str, job_id: str, kind: Kind, name: str) -> Problem:
    job = jobs.get(store, owner, job_id)
    if job.result is None:
        return chains.no_result(job_id, job.status)
    names = split(job.result)[1][f"{kind}s"]
    return Problem("not_found", no_such(kind, name, names) if names else f"This job has no {kind}s.")
