"""Child processes that can be measured and killed, and that never outlive their parent."""

import ctypes
import multiprocessing
import os
import signal
import sysconfig
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import forkserver
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

import psutil

from worker import kernel_cache

ROOT = Path(__file__).resolve().parent.parent
"""The folder that holds the packages."""

_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def prepare_environment() -> None:
    """Call before NumPy loads. The estimation divides the cores itself, so libraries must use one thread."""
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"), NUMBA_THREADING_LAYER="workqueue")
    # Children must import this installation, not a folder called `app` or `store` in the working directory.
    os.environ["PYTHONSAFEPATH"] = "1"
    if Path(sysconfig.get_path("purelib")).resolve() != ROOT:
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


def start_fork_server(data_dir: Path, also: str) -> None:
    """Start the process from which runners are forked. It loads its libraries while the caller loads its own.

    `also` is the module of the command, which each runner would otherwise import for itself.
    """
    kernel_cache.choose_folder(data_dir)
    forkserver.set_forkserver_preload([also, "worker.preload"])
    forkserver.ensure_running()


class ChildProcess:
    """Runs `main(pipe, *arguments)`. End of file on the pipe means that it has died."""

    def __init__(self, start: Literal["spawn", "forkserver"], main: Callable[..., None], *arguments: Any) -> None:
        context: Any = multiprocessing.get_context(start)
        self.pipe: Connection
        self.pipe, child_end = context.Pipe()
        with child_end:
            self._process = context.Process(target=_child_main, args=(main, child_end, *arguments))
            self._process.start()
        self.pid: int = self._process.pid
        self._handle: psutil.Process | None = None
        with suppress(psutil.Error):
            self._handle = psutil.Process(self.pid)

    def memory(self) -> int:
        return private_memory(self._handle) if self._handle else 0

    def kill(self) -> None:
        if self._handle:
            with suppress(psutil.Error):
                self._handle.kill()
        self._process.join(0.1)
        self.pipe.close()


def private_memory(process: psutil.Process) -> int:
    """Bytes in use, less mapped files such as datasets, which the system can drop at will."""
    try:
        memory = process.memory_info()
    except psutil.Error:
        return 0
    return memory.rss - getattr(memory, "shared", 0)


def reuse_freed_memory(limit: int) -> None:
    """Have glibc keep up to `limit` bytes of freed arrays for reuse. Fresh pages cost more than filling them."""
    trim_threshold, mmap_max = -1, -4
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(mmap_max, 0)
        set_option(trim_threshold, min(limit, 2**31 - 1))


def return_freed_memory() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def leave_signals_to_parent() -> None:
    """Ctrl-C and service managers signal the whole group. The parent then stops its children in order."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def _child_main(main: Callable[..., None], pipe: Connection, *arguments: Any) -> None:
    leave_signals_to_parent()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(OSError):  # When memory runs out, the system should take this process and not the server.
        Path("/proc/self/oom_score_adj").write_text("500")
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        main(pipe, *arguments)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
