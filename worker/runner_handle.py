"""A supervisor's record of one runner."""

import time
from multiprocessing.sharedctypes import RawValue
from typing import Any

from store.leases import Claim
from store.settings import Settings
from worker.messages import Look
from worker.processes import Child
from worker.shared_progress import Gauge


class Slot:
    def __init__(self, settings: Settings, holder: str) -> None:
        """Fork a runner. The first one waits for the template, which may have to compile the kernels."""
        self.gauge = RawValue(Gauge, 1)
        self.child = Child("forkserver", _run, settings, holder, self.gauge)
        self.born = False
        self.look: Look | None = None
        """The order that it has not yet answered."""
        self.claim: Claim | None = None
        self.claimed_at = self.beat_at = 0.0
        self.unwanted = False
        """Its claim no longer stands."""
        self.memory_at_birth = 0

    @property
    def idle(self) -> bool:
        return self.born and self.look is None and self.claim is None

    @property
    def busy_for(self) -> float:
        return time.monotonic() - self.claimed_at if self.claim else 0

    def take(self, claim: Claim | None) -> None:
        self.look, self.claim, self.unwanted = None, claim, False
        self.claimed_at = self.beat_at = time.monotonic()


def _run(*arguments: Any) -> None:
    from worker import runner

    runner.main(*arguments)
