"""A task's progress and its number of threads, in memory that a runner shares with its supervisor."""

import ctypes

from store.leases import Progress

_STAGE_BYTES = 120


class SharedProgress(ctypes.Structure):
    """The supervisor writes `threads`, and the runner the rest. A `total` of -1 means unknown."""

    _fields_ = (
        ("threads", ctypes.c_int),
        ("done", ctypes.c_int64),
        ("total", ctypes.c_int64),
        ("stage", ctypes.c_char * _STAGE_BYTES),
    )

    def update(self, done: int, total: int | None, stage: str | None) -> None:
        self.done, self.total = int(done), -1 if total is None else int(total)
        self.stage = (stage or "").encode()[:_STAGE_BYTES]

    def read(self) -> Progress:
        return Progress(self.done, None if self.total < 0 else self.total, self.stage.decode(errors="ignore") or None)
