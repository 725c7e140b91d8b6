"""A supervisor's record of one runner process."""

import time
from multiprocessing.sharedctypes import RawValue
from typing import Any

from store.leases import Claim
from store.settings import Settings
from worker.messages import ClaimTask
from worker.processes import ChildProcess
from worker.shared_progress import SharedProgress


class RunnerHandle:
    def __init__(self, settings: Settings, holder: str) -> None:
        """Fork a runner. The first one waits for the fork server, which may have to compile the kernels."""
        self.progress = RawValue(SharedProgress, 1)
        self.process = ChildProcess("forkserver", _run, settings, holder, self.progress)
        self.ready = False
        self.initial_memory = 0
        self.order: ClaimTask | None = None
        """The order that it has not yet answered."""
        self.message_id: str | None = None
        """The id of the Celery message behind that order, if there was one."""
        self.claim: Claim | None = None
        self.polled = False
        """Whether it found its task by polling the database, as a regular runner without a message."""
        self.claimed_at = self.heartbeat_at = 0.0
        self.lease_lost = False
        self.job_outcome: str | None = None
        """How its task ended the job, if it did."""

    @property
    def busy(self) -> bool:
        return self.order is not None or self.claim is not None

    @property
    def idle(self) -> bool:
        return self.ready and not self.busy

    @property
    def seconds_on_task(self) -> float:
        return time.monotonic() - self.claimed_at if self.claim else 0

    def set_claim(self, claim: Claim | None) -> None:
        self.claim, self.lease_lost = claim, False
        self.order = self.message_id = self.job_outcome = None
        self.claimed_at = self.heartbeat_at = time.monotonic()


def _run(*arguments: Any) -> None:
    from worker import runner

    runner.main(*arguments)
