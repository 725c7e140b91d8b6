"""A folder for each server or worker, locked for as long as that process lives.

It holds incoming uploads, and its name is the holder in that process's leases. A folder whose lock is free shows that
its process has died, so its tasks can be requeued without waiting for their leases to expire.
"""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from store.settings import Settings


class Scratch:
    def __init__(self, settings: Settings) -> None:
        self.name = secrets.token_hex(8)
        self.folder = settings.data_dir / "scratch" / self.name
        unlocked = self.folder.with_suffix(".new")
        unlocked.mkdir(parents=True)
        self._lock = os.open(unlocked / "lock", os.O_CREAT | os.O_RDWR, 0o600)
        fcntl.flock(self._lock, fcntl.LOCK_EX)
        unlocked.rename(self.folder)

    def abandoned(self) -> Iterator[str]:
        """The names of dead processes. Each one's folder is removed once the caller has dealt with it."""
        for folder in self.folder.parent.iterdir():
            if folder != self.folder and not folder.suffix and _is_free(folder / "lock"):
                yield folder.name
                shutil.rmtree(folder, ignore_errors=True)

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._lock)


def _is_free(lock: Path) -> bool:
    with suppress(OSError), lock.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False
