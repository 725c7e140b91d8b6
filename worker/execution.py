"""Runs one claimed task: a whole job, one of its parts, or the combining of its parts."""

from contextlib import suppress

from estimation import engine
from estimation.contract.parts import Parts
from estimation.contract.result import Json, Result
from estimation.errors import Problem
from store import garbage, outcomes, outputs, results, submission
from store.backend import Store
from store.leases import Claim, Work
from store.lifecycle import COMBINE, START
from store.sources import listing
from worker.host import JobHost
from worker.logs import log
from worker.messages import out_of_memory
from worker.retry import with_retries
from worker.shared_progress import SharedProgress

JOBS_KEPT = 4
"""How many split jobs a runner stays prepared for, since it takes their parts in turn."""


class Executor:
    def __init__(self, store: Store, progress: SharedProgress) -> None:
        self._store, self._progress = store, progress
        self.prepared: dict[str, tuple[JobHost, Parts]] = {}

    def execute(self, work: Work) -> None:
        try:
            self._run(work)
            return
        except Problem as refusal:
            problem = refusal
        except MemoryError:
            problem = out_of_memory(self._store.settings.max_job_memory)
        except Exception:
            log.exception("job_crashed")
            problem = Problem("internal", "The job met a fault in estimand itself. The log has it under the job's id.")
        self.prepared.pop(work.claim.job_id, None)
        with suppress(Problem):  # If the disk has no room even for this, the lease runs out and the task is retried.
            with_retries(outcomes.fail, self._store, work.claim, problem)
        if problem.code == "source_failed":
            log.warning("source_failed", reason=str(problem.__cause__))
        log.info("job_failed", code=problem.code)

    def _run(self, work: Work) -> None:
        claim = work.claim
        host, answer = self._prepare(work)
        if isinstance(answer, Result):
            self._succeed(claim, host, answer)
        elif claim.number == COMBINE:
            del self.prepared[claim.job_id]
            self._succeed(claim, host, answer.combine(with_retries(outputs.load_parts, self._store, claim.job_id)))
        elif claim.number == START:
            plan = with_retries(outputs.stage_json, self._store, claim.job_id, "plan", "", _plan(answer))
            with_retries(outcomes.split, self._store, claim, answer.stage, answer.sizes, plan)
        else:
            self._run_part(claim, answer)

    def _prepare(self, work: Work) -> tuple[JobHost, Result | Parts]:
        """Run the request as far as its result, or as far as its division into parts."""
        job_id = work.claim.job_id
        if job_id in self.prepared:
            self.prepared[job_id] = self.prepared.pop(job_id)
            return self.prepared[job_id]
        host = JobHost(self._store, work, self._progress)
        request = with_retries(submission.check_chained, self._store, work) if work.needs_check else work.request
        answer = listing.run(self._store, request) if work.owner == listing.OWNER else engine.run(request, host)
        if isinstance(answer, Parts):
            if work.claim.number != START:
                self._require_same_plan(job_id, answer)
            self.prepared = dict([*self.prepared.items(), (job_id, (host, answer))][-JOBS_KEPT:])
            self._progress.update(0, None, None)
        return host, answer

    def _require_same_plan(self, job_id: str, parts: Parts) -> None:
        """Parts that two releases divided or drew differently would combine into wrong numbers."""
        if with_retries(outputs.load_json, self._store, job_id, "plan", "") != _plan(parts):
            raise Problem("worker_lost", "estimand was upgraded while this job ran. Submit it again.")

    def _run_part(self, claim: Claim, parts: Parts) -> None:
        table = parts.run(claim.number, lambda done, stage=None: self._progress.update(done, None, stage))
        part = with_retries(outputs.stage_table, self._store, claim.job_id, "part", str(claim.number), table)
        with_retries(outcomes.store_part, self._store, claim, part, parts.sizes[claim.number])

    def _succeed(self, claim: Claim, host: JobHost, result: Result) -> None:
        store, job_id = self._store, claim.job_id
        staged = [
            with_retries(outputs.stage_json, store, job_id, "state", "", result.state),
            *(with_retries(outputs.stage_table, store, job_id, "table", *item) for item in result.tables.items()),
            *(with_retries(outputs.stage_table, store, job_id, "model", *item) for item in result.model.items()),
            *(with_retries(outputs.stage_json, store, job_id, "plot", *item) for item in result.plots.items()),
        ]
        envelope = results.stored_envelope(result, engine.versions())
        try:
            with_retries(outcomes.succeed, store, claim, envelope, staged, host.saved)
        finally:  # If the job was cancelled or its rows no longer fit, no dataset has kept these.
            garbage.abandon(store, [blob for dataset in host.saved for blob in dataset.blobs])
        log.info("job_succeeded")


def _plan(parts: Parts) -> Json:
    return {"estimand": engine.versions()["estimand"], "sizes": [int(size) for size in parts.sizes]}
