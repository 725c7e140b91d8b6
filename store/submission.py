"""From a caller's request to a job: resolve its references, check it, and queue it or have it wait for other jobs."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import orjson
import pyarrow as pa
from sqlalchemy import Connection, exc

import estimation
from estimation import engine
from estimation.contract.result import Json
from estimation.errors import Problem, quoted
from estimation.importing import ImportRequest
from estimation.references import Reference, canonical, find_references, replace_references
from store import aliases, jobs, leases, lifecycle, locks, needs, references
from store.backend import Store
from store.catalog import OwnerCatalog
from store.idempotency import Idempotency, json_digest
from store.ids import is_id
from store.jobs import Job, NewJob
from store.labels import Labels
from store.lifecycle import ENDED
from store.sources import importer


@dataclass(frozen=True)
class Submission:
    body: Any
    alias: str | None = None
    labels: Labels = field(default_factory=dict)

    def identity(self) -> object:
        """What a repeated Idempotency-Key must come with. The order of the request's top-level fields is ignored."""
        request = sorted(self.body.items()) if isinstance(self.body, dict) else self.body
        return [request, self.alias, sorted(self.labels.items())] if self.alias or self.labels else request


class Submitted(NamedTuple):
    job: Job
    reused: bool = False


def submit(store: Store, owner: str, submission: Submission, key: str | None = None, reuse: bool = False) -> Submitted:
    """Queue one request. With `reuse`, an earlier job with the same request is returned in place of a new one."""

    def make(keys: list[Idempotency]) -> list[Submitted]:
        body = _without_aliases(store, owner, submission.body)
        if reuse and not submission.alias:
            with store.database.read() as connection:
                if job := jobs.reusable(connection, owner, _request_digest(owner, body), submission.labels):
                    return [Submitted(job, reused=True)]
        new = _new_job(store, owner, replace(submission, body=body), keys[0] if keys else None)
        with store.database.write() as connection:
            if reuse and (job := _reuse(connection, owner, _request_digest(owner, body), submission)):
                return [Submitted(job, reused=True)]
            return [Submitted(job) for job in jobs.add(store, connection, owner, [new])]

    return _once(store, owner, [Idempotency.of(key, submission.identity())] if key else [], make)[0]


def submit_batch(store: Store, owner: str, submissions: Sequence[Submission], key: str | None = None) -> list[Job]:
    """Queue all of the requests or none. In each, `$1` stands for the first job of the batch, and so on."""

    def make(keys: list[Idempotency]) -> list[Submitted]:
        new_jobs: list[NewJob] = []
        ids: list[str] = []
        for position, submission in enumerate(submissions):
            with _naming_job(position):
                body = replace_references(submission.body, lambda reference: _numbered(reference, ids))
                resolved = replace(submission, body=_without_aliases(store, owner, body))
                new_jobs.append(_new_job(store, owner, resolved, keys[position] if keys else None, ids))
            ids.append(new_jobs[-1].id)
        with store.database.write() as connection:
            return [Submitted(job) for job in jobs.add(store, connection, owner, new_jobs)]

    keys = []
    if key:  # A header cannot hold a line break, so these keys differ from those of single jobs.
        fingerprint = json_digest([submission.identity() for submission in submissions])
        keys = [Idempotency.of(f"{key}\n{position}", fingerprint) for position in range(len(submissions))]
    return [submitted.job for submitted in _once(store, owner, keys, make)]


def _once(
    store: Store, owner: str, keys: list[Idempotency], make: Callable[[list[Idempotency]], list[Submitted]]
) -> list[Submitted]:
    """Make the jobs, unless an earlier or a concurrent request with the same idempotency keys has made them."""
    if not (earlier := jobs.by_idempotency_keys(store, owner, keys)):
        try:
            return make(keys)
        except (exc.IntegrityError, jobs.TooManyJobs):
            if not (earlier := jobs.by_idempotency_keys(store, owner, keys)):
                raise
    return [Submitted(job) for job in earlier]


def _new_job(
    store: Store, owner: str, resolved: Submission, idempotency: Idempotency | None, in_batch: Collection[str] = ()
) -> NewJob:
    new = _accept(store, owner, resolved.body, in_batch)
    digest = _request_digest(owner, resolved.body)
    return replace(new, alias=resolved.alias, labels=resolved.labels, idempotency=idempotency, request_digest=digest)


def _request_digest(owner: str, body: Any) -> str:
    return json_digest([estimation.__version__, owner, canonical(body)])


def check_chained(store: Store, work: leases.Work) -> Json:
    """Check the request of a chained job, now that the jobs that it names have succeeded, and store it as accepted."""
    new = _accept(store, work.owner, work.request)
    with leases.holding(store, work.claim) as held:
        if held:
            needs.forget(held.connection, held.job.id)
            needs.record(held.connection, work.owner, held.job.id, new.reads, new.fits)
            lifecycle.change(held.connection, held.job, request=orjson.dumps(new.request).decode(), needs_check=False)
    return new.request


@contextmanager
def _naming_job(position: int) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        if problem.code == "unavailable":
            raise
        raise Problem(problem.code, f"In job {position + 1} of the batch: {problem.detail}") from None


def _numbered(reference: Reference, earlier_ids: Sequence[str]) -> str:
    """The id of an earlier job of the batch in place of `$1`, `$2` and so on."""
    if not (match := re.fullmatch(r"\$([0-9]{1,9})(/.*)?", reference.text, re.DOTALL)):
        return reference.text
    if not 1 <= int(match[1]) <= len(earlier_ids):
        raise Problem("invalid_request", f'{quoted([reference.text])} is not an earlier job. The first one is "$1".')
    return earlier_ids[int(match[1]) - 1] + (match[2] or "")


def _without_aliases(store: Store, owner: str, body: Any) -> Any:
    def resolved(reference: Reference) -> str:
        if reference.moves_alias or not reference.text.startswith("@"):
            return reference.text
        return (references.job_id if reference.kind == "job" else references.without_alias)(
            store, owner, reference.text
        )

    return replace_references(body, resolved)


def _accept(store: Store, owner: str, body: Any, in_batch: Collection[str] = ()) -> NewJob:
    """Check a request whose aliases are resolved, as far as the jobs that it names have ended."""
    unfinished: set[str] = set()

    def with_saved_dataset(reference: Reference) -> str:
        identifier = reference.text.partition("/")[0]
        if is_id("job", identifier):
            if identifier in in_batch or (status := jobs.status(store, owner, identifier)) not in ENDED:
                unfinished.add(identifier)
            elif status != "succeeded":
                jobs.require_succeeded(store, owner, identifier)
            elif reference.kind == "dataset" and identifier == reference.text:
                return references.dataset_id(store, owner, identifier)
        return reference.text

    body = replace_references(body, with_saved_dataset)
    try:
        accepted = engine.accept(body, _CatalogSoFar(store, owner, unfinished))
    except _Unfinished:
        named = {_identifier(store, owner, reference) for reference in find_references(body)}
        return NewJob(body, named, awaits=unfinished)
    named = {dataset.partition("/")[0] for dataset in accepted.datasets if not dataset.startswith("@")}
    return NewJob(accepted.request, named, accepted.jobs)


def _identifier(store: Store, owner: str, reference: Reference) -> str:
    return references.without_alias(store, owner, reference.text).partition("/")[0]


class _Unfinished(Exception):
    """The check of a request has come to a job that has not ended, and cannot go on."""


class _CatalogSoFar(OwnerCatalog):
    def __init__(self, store: Store, owner: str, unfinished: Collection[str]) -> None:
        super().__init__(store, owner)
        self._unfinished = unfinished

    def schema(self, dataset: str) -> pa.Schema:
        if dataset.partition("/")[0] in self._unfinished:
            raise _Unfinished
        return super().schema(dataset)

    def check_import(self, request: ImportRequest) -> None:
        importer.check(self.store, self.owner, request)

    def request(self, job: str) -> Json:
        if job in self._unfinished:
            raise _Unfinished
        return super().request(job)


def _reuse(connection: Connection, owner: str, digest: str, submission: Submission) -> Job | None:
    """The job to reuse, with the submission's alias attached. Of many callers at once, only the first finds none."""
    locks.acquire(connection, "reuse", digest)
    job = jobs.reusable(connection, owner, digest, submission.labels)
    if job is None or submission.alias is None:
        return job
    locked = lifecycle.lock(connection, job.id)
    if locked is None or locked.status in ("failed", "cancelled"):
        return None
    if locked.status == "succeeded":
        job = jobs.reusable(connection, owner, digest, submission.labels) or job
        aliases.move(connection, owner, submission.alias, aliases.Target(job.id, references.saved_dataset(job)))
    else:
        aliases.schedule_move(connection, submission.alias, job.id, locked.now)
    return job
