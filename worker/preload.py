"""Preloaded by the fork server, so that each runner forked from it starts at once with every kernel loaded."""

import gc
import os
import signal
import sys
from importlib import import_module

from worker import logs
from worker.processes import leave_signals_to_parent


def _warm_up() -> None:
    parent = os.getppid()  # Compiling takes a while, and must stop if the parent dies meanwhile.
    signal.signal(signal.SIGALRM, lambda *_: os.getppid() == parent or os._exit(1))
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)
    try:
        for module in ("worker.runner", "sqlalchemy.dialects.sqlite", "sqlalchemy.dialects.postgresql"):
            import_module(module)
        import_module("worker.kernels").load()
    except Exception as error:
        if kernels := sys.modules.get("worker.kernels"):
            kernels.load_error = f"{type(error).__name__}: {error}"  # type: ignore[attr-defined]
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
