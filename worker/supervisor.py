"""Keeps one machine's runners busy, renews their leases, and kills them where a job must stop.

It runs as a thread: in the server when that is embedded, and beside Celery's consumer in a worker.
"""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from typing import Protocol

from estimation.errors import Problem
from store import leases, outcomes
from store.backend import Store
from store.leases import Claim
from worker.logs import log
from worker.messages import Look, Outcome, Taken, out_of_memory
from worker.runner_handle import Slot

TICK_SECONDS = 0.05
BEAT_SECONDS = 0.25
POLL_SECONDS = 1.0
"""How often to look for work unasked, in case an announcement was lost."""
STUCK_SECONDS = 0.5
"""The spare runner steps in once every other has been on its task this long."""
TRIAL_SECONDS = 1.0
"""How long a job on the spare runner is safe from having to make way."""


class News(Protocol):
    """Where a supervisor reports. Neither call may block."""

    def queued(self, job_id: str) -> None: ...

    def changed(self, job_id: str) -> None: ...


class Supervisor:
    def __init__(self, store: Store, holder: str, news: News) -> None:
        self._store, self._holder, self._news = store, holder, news
        self._cores = store.settings.concurrency
        self._slots: list[Slot] = []
        self._owed: deque[tuple[str, Callable[[], None]]] = deque()
        """Writes about killed runners' jobs, kept until the database has taken them."""
        self._may_find_work = self._may_find_short_work = True
        self._polled_at = self._ticked_at = self._offered_at = 0.0
        self._bell, self._bell_pull = socket.socketpair()
        self._bell_pull.setblocking(False)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)
        self.ready = threading.Event()

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """There may be new work. Any thread may say so."""
        with suppress(BlockingIOError):
            self._bell_pull.send(b"!")

    def stop(self) -> None:
        """End the runners, and hand their tasks back to the queue."""
        self._stopping.set()
        self.wake()
        self._thread.join(5 if self._slots else 0)
        for slot in self._slots:
            slot.child.kill()
        with suppress(Problem):  # Without a database, the leases run out by themselves.
            self._pay()
            for claim in leases.held_by(self._store, self._holder):
                leases.hand_back(self._store, claim)
                self._news.queued(claim.job_id)
                log.info("job_handed_back", job_id=claim.job_id)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._step()
            except Exception:
                log.exception("supervisor_failed")
                self._stopping.wait(1)

    def _step(self) -> None:
        if len(self._slots) <= self._cores:
            self._slots.append(Slot(self._store.settings, self._holder))
        self._dispatch()
        pipes = {slot.child.pipe: slot for slot in self._slots}
        at_rest = len(pipes) > self._cores and all(slot.idle for slot in self._slots)
        heard = wait([self._bell, *pipes], POLL_SECONDS if at_rest else TICK_SECONDS)
        if self._bell in heard:
            self._bell.recv(65_536)
            self._may_find_work = self._may_find_short_work = True
        for pipe, slot in pipes.items():
            if pipe in heard:
                self._hear(slot)
        if time.monotonic() - self._ticked_at >= TICK_SECONDS:
            self._tick()

    def _dispatch(self) -> None:
        """Send one idle runner to look. If it leaves tasks behind, the next is sent, and so on."""
        idle = next((slot for slot in self._slots if slot.idle), None)
        busy = [slot for slot in self._slots if slot.look or slot.claim]
        if idle is None:
            return
        if len(busy) < self._cores and self._may_find_work:
            self._may_find_work, idle.look = False, Look()
        elif len(busy) == self._cores and self._may_find_short_work and self._all_busy_for(busy, STUCK_SECONDS):
            self._may_find_short_work, idle.look = False, Look(self._job_ids())
        else:
            return
        with suppress(OSError):  # It has died, as the next step will hear.
            idle.child.pipe.send(idle.look)

    def _hear(self, slot: Slot) -> None:
        try:
            message = slot.child.pipe.recv()
        except (EOFError, OSError):
            log.warning("runner_died", job_id=slot.claim and slot.claim.job_id)
            self._kill(slot, partial(leases.lose, self._store))
            return
        if not slot.born:
            slot.born, slot.memory_at_birth = True, slot.child.memory()
            self.ready.set()
        elif isinstance(message, Taken):
            self._may_find_work |= message.more_waits
            self._may_find_short_work |= message.more_waits
        elif message and slot.claim:
            self._finished(slot, slot.claim.job_id, message)
        slot.take(message.claim if isinstance(message, Taken) else None)
        self._share_cores()

    def _finished(self, slot: Slot, job_id: str, outcome: Outcome) -> None:
        # It gets the next task, since it has the job prepared and its caches warm.
        self._slots.sort(key=lambda other: other is not slot)
        if outcome is Outcome.QUEUED_MORE:
            self._news.queued(job_id)
        elif outcome is Outcome.ENDED:
            self._news.changed(job_id)

    def _share_cores(self) -> None:
        working = sum(slot.claim is not None for slot in self._slots)
        for slot in self._slots:
            slot.gauge.threads = max(1, self._cores // max(1, working + (slot.claim is None)))

    def _tick(self) -> None:
        self._ticked_at = now = time.monotonic()
        if now - self._polled_at >= POLL_SECONDS:
            self._polled_at, self._may_find_work, self._may_find_short_work = now, True, True
        most = self._store.settings.max_job_memory
        for slot in [slot for slot in self._slots if slot.claim and not slot.child.pipe.poll()]:
            if slot.unwanted:
                self._kill(slot, lambda _: None)
            elif slot.child.memory() - slot.memory_at_birth > most:
                self._kill(slot, partial(outcomes.fail, self._store, problem=out_of_memory(most)))
        with suppress(Problem):  # The database is away. The runners go on, and so does the watch on their memory.
            self._beat()
            self._make_way()
            self._pay()

    def _beat(self) -> None:
        for slot in self._slots:
            if slot.claim and time.monotonic() - slot.beat_at >= BEAT_SECONDS:
                slot.beat_at = time.monotonic()
                # The kill waits for the next tick: the runner may itself have just finished the task.
                slot.unwanted = not leases.heartbeat(self._store, slot.claim, slot.gauge.read())

    def _make_way(self) -> None:
        """When even the spare runner is on a long task and another job waits, the task begun last is put off."""
        if len(self._slots) <= self._cores or not self._all_busy_for(self._slots, TRIAL_SECONDS):
            return
        if time.monotonic() - self._offered_at >= BEAT_SECONDS:
            self._offered_at = time.monotonic()
            if leases.short_job_waits(self._store, self._job_ids()):
                latest = max(self._slots, key=lambda slot: slot.claimed_at)
                log.info("job_put_off", job_id=latest.claim and latest.claim.job_id)
                self._kill(latest, partial(leases.hand_back, self._store, as_long=True))

    def _kill(self, slot: Slot, settle: Callable[[Claim], None]) -> None:
        slot.child.kill()
        self._slots.remove(slot)
        self._share_cores()
        if slot.claim:
            self._owed.append((slot.claim.job_id, partial(settle, slot.claim)))

    def _pay(self) -> None:
        while self._owed:
            job_id, write = self._owed[0]
            write()
            self._owed.popleft()
            self._news.queued(job_id)
            self._news.changed(job_id)

    def _job_ids(self) -> frozenset[str]:
        return frozenset(slot.claim.job_id for slot in self._slots if slot.claim)

    @staticmethod
    def _all_busy_for(slots: list[Slot], seconds: float) -> bool:
        return all(slot.busy_for >= seconds for slot in slots)
