"""Carries out one claimed task: a whole job, one of its parts, or the combining of its parts."""

from contextlib import suppress

from estimation import engine
from estimation.contract.parts import Parts
from estimation.contract.result import Json, Result
from estimation.errors import Problem
from store import outcomes, outputs
from store.backend import Store
from store.leases import Claim, Work
from store.lifecycle import COMBINE, START
from worker.host import JobHost
from worker.logs import log
from worker.messages import Outcome, out_of_memory
from worker.retry import patiently
from worker.shared_progress import Gauge

JOBS_KEPT = 4
"""How many split jobs a runner stays prepared for, since it takes their parts in turn."""


class Executor:
    def __init__(self, store: Store, gauge: Gauge) -> None:
        self._store, self._gauge = store, gauge
        self.prepared: dict[str, tuple[JobHost, Parts]] = {}

    def execute(self, work: Work) -> Outcome:
        try:
            return self._carry_out(work)
        except Problem as refusal:
            problem = refusal
        except MemoryError:
            problem = out_of_memory(self._store.settings.max_job_memory)
        except Exception:
            log.exception("job_crashed")
            problem = Problem("internal", "The job met a fault in estimand itself. The log has it under the job's id.")
        self.prepared.pop(work.claim.job_id, None)
        with suppress(Problem):  # With no room even for this, the lease runs out and the task is tried again.
            patiently(outcomes.fail, self._store, work.claim, problem)
        log.info("job_failed", code=problem.code)
        return Outcome.ENDED

    def _carry_out(self, work: Work) -> Outcome:
        claim = work.claim
        host, answer = self._prepare(work)
        if isinstance(answer, Result):
            return self._succeed(claim, host, answer)
        if claim.number == COMBINE:
            del self.prepared[claim.job_id]
            return self._succeed(claim, host, answer.combine(patiently(outputs.load_parts, self._store, claim.job_id)))
        if claim.number == START:
            plan = patiently(outputs.stage_json, self._store, claim.job_id, "plan", "", _plan(answer))
            patiently(outcomes.split, self._store, claim, answer.stage, answer.sizes, plan)
            return Outcome.QUEUED_MORE
        return self._run_part(claim, answer)

    def _prepare(self, work: Work) -> tuple[JobHost, Result | Parts]:
        job_id = work.claim.job_id
        if job_id in self.prepared:
            self.prepared[job_id] = self.prepared.pop(job_id)
            return self.prepared[job_id]
        host = JobHost(self._store, work, self._gauge)
        answer = engine.run(work.request, host)
        if isinstance(answer, Parts):
            if work.claim.number != START:
                self._require_same_plan(job_id, answer)
            self.prepared = dict([*self.prepared.items(), (job_id, (host, answer))][-JOBS_KEPT:])
            self._gauge.show(0, None, None)
        return host, answer

    def _require_same_plan(self, job_id: str, parts: Parts) -> None:
        """Parts that two releases cut or drew differently would combine into wrong numbers."""
        if patiently(outputs.load_json, self._store, job_id, "plan", "") != _plan(parts):
            raise Problem("worker_lost", "estimand was upgraded while this job ran. Submit it again.")

    def _run_part(self, claim: Claim, parts: Parts) -> Outcome:
        table = parts.run(claim.number, lambda done, stage=None: self._gauge.show(done, None, stage))
        part = patiently(outputs.stage_table, self._store, claim.job_id, "part", str(claim.number), table)
        last = patiently(outcomes.store_part, self._store, claim, part, parts.sizes[claim.number])
        return Outcome.QUEUED_MORE if last else Outcome.ADVANCED

    def _succeed(self, claim: Claim, host: JobHost, result: Result) -> Outcome:
        store, job_id = self._store, claim.job_id
        staged = [
            patiently(outputs.stage_json, store, job_id, "state", "", result.state),
            *(patiently(outputs.stage_table, store, job_id, "table", *item) for item in result.tables.items()),
            *(patiently(outputs.stage_json, store, job_id, "plot", *item) for item in result.plots.items()),
        ]
        contents = {"tables": list(result.tables), "plots": list(result.plots), "versions": engine.versions()}
        patiently(outcomes.succeed, store, claim, result.envelope() | contents, staged, host.saved)
        log.info("job_succeeded")
        return Outcome.ENDED


def _plan(parts: Parts) -> Json:
    return {"estimand": engine.versions()["estimand"], "sizes": [int(size) for size in parts.sizes]}
