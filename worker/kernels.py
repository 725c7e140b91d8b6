"""Loads the numerical libraries, and compiles the kernels that are not yet in numba's cache."""

import compileall
import multiprocessing
import os
from collections.abc import Callable, Sequence

from estimation import engine
from estimation.language.parse import parse_expression
from estimation.numerics import threads
from store.arrow import skip_pandas_import
from store.database import locked
from store.machine import machine_cores
from worker import kernel_cache
from worker.logs import log
from worker.processes import ROOT

MAX_COMPILERS = 8

load_error: str | None = None
"""Set in the fork server if `load` failed there, so that the runners can report it."""


def load() -> None:
    threads.set_budget(lambda: 1)  # Threads would not survive a fork.
    with locked(kernel_cache.lock_file()):  # Of workers that start together, one compiles.
        engine.warm_up(_compile_on_every_core)
    prepare_for_requests()
    engine.versions()


def prepare_for_requests() -> None:
    """Do what the first request would otherwise wait for, in a server as in a runner."""
    skip_pandas_import()
    parse_expression("0")


def compile_python() -> None:
    """Write the packages' bytecode, which Python itself does not where PYTHONDONTWRITEBYTECODE is set."""
    for package in ("app", "worker", "store", "estimation"):
        compileall.compile_dir(ROOT / package, quiet=2)


def _compile_on_every_core(steps: Sequence[Callable[[], object]]) -> None:
    log.info("compiling_kernels")
    context, parent = multiprocessing.get_context("fork"), os.getpid()
    next_step = context.Value("i", 0)

    def work() -> None:
        while os.getppid() == parent:
            with next_step.get_lock():
                number, next_step.value = next_step.value, next_step.value + 1
            if number >= len(steps):
                return
            steps[number]()

    compilers = [context.Process(target=work) for _ in range(min(machine_cores(), MAX_COMPILERS))]
    for compiler in compilers:
        compiler.start()
    for compiler in compilers:
        compiler.join()
