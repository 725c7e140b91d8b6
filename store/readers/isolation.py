"""Runs a reader in a process of its own, under a cap on memory and time.

In a binary format a few bytes can claim any size, and the library that reads it may crash on a damaged file or
hold the GIL for minutes. None of that may reach the server.
"""

import ctypes
import errno
import importlib
import json
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from estimation.errors import Problem
from store.readers.columns import typed_table
from store.readers.options import ReadLimits, ReadOptions, memory_for_reading
from store.readers.parent import Parent
from store.readers.upload import RawColumn, Upload, unreadable

Reader = Callable[[Path, Upload], list[RawColumn]]

_MEMORY_AT_REST = 2**30
_BYTES_A_SECOND = 200_000
_PR_SET_PDEATHSIG = 1
"""Asks Linux to signal this process when the one that started it dies."""
_OUT_OF_MEMORY = (b"MemoryError", b"memory allocation of", b"bad_alloc", b"capacity overflow")
# Arrow's own allocator and a thread for each core would reserve much of the cap without using it.
_ENVIRONMENT = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OMP_NUM_THREADS": "4", "OPENBLAS_NUM_THREADS": "1"}


def read_in_child(reader: Reader, path: Path, upload: Upload, memory: int) -> pa.Table:
    """`typed_table(reader(path, upload), upload)`, with `memory` bytes to work in."""
    with TemporaryDirectory(dir=path.parent) as folder:
        task = {
            "reader": [reader.__module__, reader.__name__],
            "path": str(path),
            "table": str(Path(folder) / "table.arrow"),
            "options": upload.options.model_dump(),
            "limits": asdict(upload.limits),
            "parent": upload.parent and asdict(upload.parent),
            "server": os.getpid(),
            "memory": _MEMORY_AT_REST + min(memory, memory_for_reading()),
            "seconds": 60 + path.stat().st_size // _BYTES_A_SECOND,
        }
        outcome = _run_child(task)
        if "problem" in outcome:
            raise Problem(*outcome["problem"])
        if "errno" in outcome:
            raise OSError(outcome["errno"], os.strerror(outcome["errno"]))
        upload.read_as = outcome["read_as"] | upload.read_as
        for code, message in outcome["warnings"]:
            upload.warn(code, message)
        return pa.ipc.open_file(pa.memory_map(task["table"])).read_all()


def _run_child(task: dict[str, Any]) -> dict[str, Any]:
    child = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import main; main()"],
        input=json.dumps(task).encode(),
        capture_output=True,
        env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
        check=False,
    )
    if child.returncode == 0:
        return json.loads(child.stdout.splitlines()[-1])
    if -child.returncode in (signal.SIGXCPU, signal.SIGKILL) or any(sign in child.stderr for sign in _OUT_OF_MEMORY):
        raise Problem(
            "limit_exceeded",
            f"Unpacking this file takes more than the {task['memory']:,} bytes of memory or the {task['seconds']:,} "
            "seconds allowed for it, which follow from its size and from ESTIMAND_MAX_UPLOAD_BYTES. Save the table "
            "alone, as CSV or in parts.",
        )
    if -child.returncode in (signal.SIGTERM, signal.SIGINT):
        raise Problem("unavailable", "The server was stopped while it read the file. Upload it again.")
    raise unreadable("This file is damaged, or uses a part of its format that cannot be read. Save it again as CSV.")


def main() -> None:
    task = json.load(sys.stdin)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != task["server"]:
        os._exit(1)  # The server died before that took effect.
    caps = {resource.RLIMIT_DATA: task["memory"], resource.RLIMIT_CPU: task["seconds"], resource.RLIMIT_CORE: 0}
    for kind, cap in caps.items():
        with suppress(ValueError):  # The server itself runs under a lower cap.
            resource.setrlimit(kind, (cap, cap))
    print(json.dumps(carry_out(task)), flush=True)
    os._exit(0)


def carry_out(task: dict[str, Any]) -> dict[str, Any]:
    module, name = task["reader"]
    reader: Reader = getattr(importlib.import_module(module), name)
    upload = Upload(
        ReadOptions(**task["options"]), ReadLimits(**task["limits"]), task["parent"] and Parent(**task["parent"])
    )
    try:
        table = typed_table(reader(Path(task["path"]), upload), upload)
        with pa.ipc.new_file(task["table"], table.schema) as file:
            file.write_table(table)
    except Problem as problem:
        return {"problem": [problem.code, problem.detail]}
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        return {"errno": error.errno}
    return {"read_as": upload.read_as, "warnings": [[each.code, each.message] for each in upload.notices]}
