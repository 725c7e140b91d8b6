"""Periodic upkeep: requeues the tasks of dead workers, and deletes what has expired.

Every server and worker has a sweeper, and several may sweep at once.
"""

import threading
import time
from collections.abc import Callable

from estimation.errors import Problem
from store import garbage, leases, reserve, retention, workers
from store.backend import Store
from store.failures import reason
from store.scratch import Scratch
from worker.logs import log

RECOVERY_SECONDS = 1.0
CLEANUP_SECONDS = 5.0
GRACE_SECONDS = 10.0
"""After an outage every lease may have expired. Workers that are still alive get this long to renew theirs."""


class Sweeper:
    def __init__(self, store: Store, scratch: Scratch) -> None:
        self._store, self._scratch = store, scratch
        self._stopping = threading.Event()
        self._database_up_since: float | None = None

    def start(self) -> None:
        self.repeat(self._recover_tasks, RECOVERY_SECONDS)
        self.repeat(self._clean_up, CLEANUP_SECONDS)

    def stop(self) -> None:
        self._stopping.set()

    def repeat(self, step: Callable[[], None], seconds: float) -> None:
        """Run a step periodically in a thread of its own, so that slow storage or a slow Redis delays no other step."""

        def run() -> None:
            while not self._stopping.is_set():
                try:
                    step()
                except Problem as problem:
                    log.warning("sweep_put_off", step=step.__name__.lstrip("_"), reason=reason(problem))
                except Exception:
                    log.exception("sweep_failed")
                self._stopping.wait(seconds)

        threading.Thread(target=run, name="sweeper", daemon=True).start()

    def _recover_tasks(self) -> None:
        since, self._database_up_since = self._database_up_since or time.monotonic(), None
        for holder in self._scratch.abandoned():
            workers.unregister(self._store, holder)
            for claim in leases.held_by(self._store, holder):
                self._lose(claim, if_expired=False)
        expired = leases.expired(self._store)
        grace = min(self._store.settings.lease_seconds, GRACE_SECONDS)
        for claim in expired if time.monotonic() - since > grace else ():
            self._lose(claim, if_expired=True)
        self._database_up_since = since

    def _lose(self, claim: leases.Claim, *, if_expired: bool) -> None:
        log.warning("lease_lost", job_id=claim.job_id)
        leases.lose(self._store, claim, if_expired=if_expired)

    def _clean_up(self) -> None:
        if days := self._store.settings.retention_days:
            retention.clear_old(self._store, days * 86_400)
        garbage.collect(self._store)
        self._store.blobs.trim_cache()
        reserve.refill(self._store)
