"""Tidies up after dead processes and old age. Every server and worker has one, and several may sweep at once."""

import threading
import time
from collections.abc import Callable
from functools import partial

from estimation.errors import Problem
from store import garbage, leases, reserve, retention
from store.backend import Store
from store.failures import reason
from store.scratch import Scratch
from worker.logs import log

SWEEP_SECONDS = 1.0
TIDY_SECONDS = 5.0
GRACE_SECONDS = 10.0
"""After an outage every lease may have run out. Those who still live get this long to renew theirs."""


class Sweeper:
    def __init__(self, store: Store, scratch: Scratch) -> None:
        self._store, self._scratch = store, scratch
        self._stopping = threading.Event()
        self._reached_database_at: float | None = None

    def start(self) -> None:
        # Two threads, so that slow storage never holds up lost jobs.
        for chore, seconds in ((self._recover, SWEEP_SECONDS), (self._tidy, TIDY_SECONDS)):
            threading.Thread(target=partial(self._repeat, chore, seconds), name="sweeper", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _repeat(self, chore: Callable[[], None], seconds: float) -> None:
        while not self._stopping.is_set():
            try:
                chore()
            except Problem as problem:
                log.warning("sweep_put_off", reason=reason(problem))
            except Exception:
                log.exception("sweep_failed")
            self._stopping.wait(seconds)

    def _recover(self) -> None:
        since, self._reached_database_at = self._reached_database_at or time.monotonic(), None
        for holder in self._scratch.abandoned():
            for claim in leases.held_by(self._store, holder):
                self._lose(claim, if_expired=False)
        expired = leases.expired(self._store)
        grace = min(self._store.settings.lease_seconds, GRACE_SECONDS)
        for claim in expired if time.monotonic() - since > grace else ():
            self._lose(claim, if_expired=True)
        self._reached_database_at = since

    def _lose(self, claim: leases.Claim, *, if_expired: bool) -> None:
        log.warning("lease_lost", job_id=claim.job_id)
        leases.lose(self._store, claim, if_expired=if_expired)

    def _tidy(self) -> None:
        if days := self._store.settings.retention_days:
            retention.clear_old(self._store, days * 86_400)
        garbage.collect(self._store)
        self._store.blobs.tidy()
        reserve.refill(self._store)
