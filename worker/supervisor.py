"""Keeps one machine's runners busy, renews their leases, and kills a runner whose task must stop.

It runs as a thread, in an embedded server or in a Celery worker. In a worker, each Celery message makes a runner claim
one task. Without messages, because there is no broker or it is down, runners poll the database instead.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from typing import NamedTuple

from estimation.errors import Problem
from store import leases, outcomes, queues
from store.backend import Store
from store.leases import Claim
from store.notifications import JobEnded, TasksQueued
from worker.logs import log
from worker.messages import Claimed, ClaimTask, Idle, Ready, out_of_memory
from worker.runner_handle import RunnerHandle
from worker.wakeup import WakeupSocket

TICK_SECONDS = 0.05
"""How often memory is measured."""
HEARTBEAT_SECONDS = 0.25
POLL_SECONDS = 1.0
"""How long a core stays free before a runner looks in the database, in case a message was lost."""
SPARE_AFTER_SECONDS = 0.5
"""The spare runner starts work once every other runner has been on its task this long."""
SPARE_POLL_SECONDS = 0.25
"""How often it then looks for a job. A worker whose cores are all busy takes no messages that would tell it."""
PREEMPT_AFTER_SECONDS = 1.0
"""How long a job on the spare runner is safe from preemption."""


class TaskMessage(NamedTuple):
    """A Celery message. The task that a runner claims for it is the next in its queue, and need not be of its job."""

    id: str
    job_id: str
    method: str
    queue: str


class TaskObserver:
    """Is told of each task from the supervisor's thread, and must not block. An embedded server uses it as it is."""

    def queues(self) -> frozenset[str] | None:
        """The queues that runners claim from, or None for all."""
        return None

    def task_started(self, task: Claimed, message_id: str | None, pid: int) -> None:
        """`message_id` is None for a task that was found by polling, or by the spare runner."""

    def task_finished(self, claim: Claim, outcome: str) -> None:
        """`outcome` is `succeeded`, `interrupted`, or the code of a failure."""

    def capacity_freed(self) -> None:
        """The supervisor may now be able to take another message."""


class Supervisor:
    def __init__(self, store: Store, holder: str, observer: TaskObserver) -> None:
        self._store, self._holder, self._observer = store, holder, observer
        self._cores = store.settings.concurrency
        self._runners: list[RunnerHandle] = []
        self._messages: deque[TaskMessage] = deque()
        self._pending_writes: deque[Callable[[], None]] = deque()
        """Writes about the tasks of killed runners, kept until the database has accepted them."""
        self._work_may_wait = self._short_work_may_wait = False
        self._core_free_since = self._spare_polled_at = self._ticked_at = self._preemption_checked_at = 0.0
        self._woken = False
        self._wakeup = WakeupSocket()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)
        self.ready = threading.Event()
        self.fault: str | None = None
        """Why no runner can work. If it is set, `ready` never will be."""

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Have a runner look for a task in the database. Any thread may call this."""
        self._woken = True
        self._wakeup.set()

    def deliver(self, message: TaskMessage) -> None:
        """Have a runner claim a task for this message. Any thread may call this."""
        self._messages.append(message)
        self._wakeup.set()

    def has_capacity(self) -> bool:
        """Whether a message delivered now would find a free core."""
        busy = sum(runner.busy for runner in list(self._runners))
        return self.ready.is_set() and busy + len(self._messages) < self._cores

    def stop(self) -> None:
        """End the runners, and return their tasks to the queue."""
        self._stopping.set()
        self._wakeup.set()
        self._thread.join(5 if self._runners else 0)
        for runner in self._runners:
            runner.process.kill()
            if runner.claim:
                self._observer.task_finished(runner.claim, "interrupted")
        with suppress(Problem):  # Without a database, the leases expire by themselves.
            self._flush_writes()
            for claim in leases.held_by(self._store, self._holder):
                leases.release(self._store, claim)
                log.info("job_handed_back", job_id=claim.job_id)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._step()
            except Exception:
                log.exception("supervisor_failed")
                self._stopping.wait(1)

    def _step(self) -> None:
        if len(self._runners) <= self._cores:
            self._runners.append(RunnerHandle(self._store.settings, self._holder))
        while self._dispatch():
            pass
        pipes = {runner.process.pipe: runner for runner in self._runners}
        all_idle = len(pipes) > self._cores and all(runner.idle for runner in self._runners)
        readable = wait([self._wakeup.fileno(), *pipes], POLL_SECONDS if all_idle else TICK_SECONDS)
        if self._wakeup.fileno() in readable:
            self._wakeup.clear()
            if self._woken:
                self._woken, self._work_may_wait, self._short_work_may_wait = False, True, True
        for pipe, runner in pipes.items():
            if pipe in readable:
                self._receive(runner)
        if time.monotonic() - self._ticked_at >= TICK_SECONDS:
            self._tick()

    def _dispatch(self) -> bool:
        """Tell one idle runner to claim a task, if there is a reason to. Returns whether one was told."""
        idle = next((runner for runner in self._runners if runner.idle), None)
        busy = [runner for runner in self._runners if runner.busy]
        if sum(runner.claim is not None for runner in busy) >= self._cores:
            self._core_free_since = time.monotonic()
            self._pass_on_messages()
        if idle is None:
            return False
        if len(busy) < self._cores and self._messages:
            message = self._messages[0]
            idle.order, idle.message_id = ClaimTask(frozenset([message.queue])), message.id
            self._messages.popleft()  # Only now, so that `has_capacity` counts it throughout.
            self._core_free_since, self._work_may_wait = time.monotonic(), False
        elif len(busy) < self._cores and self._work_may_wait:
            self._work_may_wait, idle.order = False, ClaimTask(self._observer.queues())
        elif len(busy) == self._cores and self._short_work_may_wait and _all_busy_for(busy, SPARE_AFTER_SECONDS):
            self._short_work_may_wait, idle.order = False, ClaimTask(self._observer.queues(), self._job_ids())
        else:
            return False
        with suppress(OSError):  # It has died, which the next step will notice.
            idle.process.pipe.send(idle.order)
        return True

    def _pass_on_messages(self) -> None:
        """Publish again the messages that arrived after the last core was taken, so that another worker gets them."""
        while self._messages:
            message = self._messages.popleft()
            self._work_may_wait = False  # The broker works, so there is no need to poll.
            self._store.database.listener(TasksQueued(message.job_id, message.method, message.queue, 1))

    def _receive(self, runner: RunnerHandle) -> None:
        try:
            message = runner.process.pipe.recv()
        except (EOFError, OSError):
            log.warning("runner_died", job_id=runner.claim and runner.claim.job_id)
            self._kill(runner, partial(leases.lose, self._store))
            return
        match message:
            case Ready(fault=str(fault)):
                self.fault = fault
            case Ready():
                runner.ready, runner.initial_memory = True, runner.process.memory()
                self.ready.set()
                self._observer.capacity_freed()
            case Claimed():
                self._task_started(runner, message)
            case Idle():
                self._task_finished(runner)
            case _:
                if isinstance(message, JobEnded) and runner.claim and message.job_id == runner.claim.job_id:
                    runner.job_outcome = message.outcome
                self._work_may_wait |= isinstance(message, TasksQueued) and runner.polled  # Redis may be down.
                self._store.database.listener(message)

    def _task_started(self, runner: RunnerHandle, task: Claimed) -> None:
        runner.polled = runner.message_id is None and runner.order is not None and runner.order.short_besides is None
        self._work_may_wait |= task.more_waiting and runner.polled
        self._short_work_may_wait |= task.more_waiting
        self._observer.task_started(task, runner.message_id, runner.process.pid)
        runner.set_claim(task.claim)
        self._share_cores()

    def _task_finished(self, runner: RunnerHandle) -> None:
        if runner.claim:
            self._observer.task_finished(runner.claim, runner.job_outcome or "succeeded")
            # It gets the next task, since it has the job prepared and its caches are warm.
            self._runners = sorted(self._runners, key=lambda other: other is not runner)
        runner.set_claim(None)
        self._share_cores()
        self._observer.capacity_freed()

    def _share_cores(self) -> None:
        working = sum(runner.claim is not None for runner in self._runners)
        for runner in self._runners:
            runner.progress.threads = max(1, self._cores // max(1, working + (runner.claim is None)))

    def _tick(self) -> None:
        self._ticked_at = now = time.monotonic()
        if now - self._spare_polled_at >= SPARE_POLL_SECONDS:
            self._spare_polled_at, self._short_work_may_wait = now, True
        if now - self._core_free_since >= POLL_SECONDS:
            self._core_free_since, self._work_may_wait = now, True
        limit = self._store.settings.max_job_memory
        for runner in [runner for runner in self._runners if runner.claim and not runner.process.pipe.poll()]:
            if runner.lease_lost:
                self._kill(runner, lambda _: None)
            elif runner.process.memory() - runner.initial_memory > limit:
                self._kill(runner, partial(outcomes.fail, self._store, problem=out_of_memory(limit)), "limit_exceeded")
        with suppress(Problem):  # The database is down. The runners continue, and their memory is still measured.
            self._send_heartbeats()
            self._preempt()
            self._flush_writes()

    def _send_heartbeats(self) -> None:
        for runner in self._runners:
            if runner.claim and time.monotonic() - runner.heartbeat_at >= HEARTBEAT_SECONDS:
                runner.heartbeat_at = time.monotonic()
                # The kill waits for the next tick, because the runner may itself have just finished the task.
                runner.lease_lost = not leases.heartbeat(self._store, runner.claim, runner.progress.read())

    def _preempt(self) -> None:
        """When even the spare runner is on a long task and another job waits, requeue the task that began last."""
        if len(self._runners) <= self._cores or not _all_busy_for(self._runners, PREEMPT_AFTER_SECONDS):
            return
        if time.monotonic() - self._preemption_checked_at >= HEARTBEAT_SECONDS:
            self._preemption_checked_at = time.monotonic()
            if queues.short_job_waits(self._store, self._job_ids(), self._observer.queues()):
                latest = max(self._runners, key=lambda runner: runner.claimed_at)
                log.info("job_put_off", job_id=latest.claim and latest.claim.job_id)
                self._kill(latest, partial(leases.release, self._store, as_long=True))
                self._short_work_may_wait = True

    def _kill(self, runner: RunnerHandle, record: Callable[[Claim], None], outcome: str = "interrupted") -> None:
        """Kill a runner. `record` writes to the database what becomes of its task."""
        runner.process.kill()
        self._runners.remove(runner)
        self._share_cores()
        if runner.claim:
            self._pending_writes.append(partial(record, runner.claim))
            self._observer.task_finished(runner.claim, outcome)
        self._observer.capacity_freed()

    def _flush_writes(self) -> None:
        while self._pending_writes:
            self._pending_writes[0]()
            self._pending_writes.popleft()

    def _job_ids(self) -> frozenset[str]:
        return frozenset(runner.claim.job_id for runner in self._runners if runner.claim)


def _all_busy_for(runners: list[RunnerHandle], seconds: float) -> bool:
    return all(runner.seconds_on_task >= seconds for runner in runners)
