"""The few numbers that a runner and its supervisor share, in memory that both see."""

import ctypes

from store.leases import Progress

_STAGE_BYTES = 120


class Gauge(ctypes.Structure):
    _fields_ = (
        ("threads", ctypes.c_int),
        ("done", ctypes.c_int64),
        ("total", ctypes.c_int64),
        ("stage", ctypes.c_char * _STAGE_BYTES),
    )

    def show(self, done: int, total: int | None, stage: str | None) -> None:
        self.done, self.total = int(done), -1 if total is None else int(total)
        self.stage = (stage or "").encode()[:_STAGE_BYTES]

    def read(self) -> Progress:
        return Progress(self.done, None if self.total < 0 else self.total, self.stage.decode(errors="ignore") or None)
