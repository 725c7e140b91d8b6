"""Imported by the process from which runners are forked, so that each starts at once with every kernel loaded."""

import gc
import os
import signal
from importlib import import_module

from worker import logs
from worker.processes import leave_signals_to_parent


def _warm_up() -> None:
    parent = os.getppid()
    signal.signal(signal.SIGALRM, lambda *_: os.getppid() == parent or os._exit(1))
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)
    try:
        for module in ("worker.runner", "sqlalchemy.dialects.sqlite", "sqlalchemy.dialects.postgresql"):
            import_module(module)
        import_module("worker.kernels").load()
    except Exception:
        logs.log.exception("warm_up_failed")
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


leave_signals_to_parent()
logs.configure(os.environ.get("ESTIMAND_LOG_LEVEL") or "info")
gc.disable()
_warm_up()
gc.collect()
gc.freeze()  # Collections in the runners then leave the shared pages alone.
gc.enable()
