"""Finds a folder in which numba can keep the compiled kernels."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from store.failures import SetupError

_BESIDE_THE_CODE = Path(__file__).resolve().parent.parent / "estimation" / "__pycache__"


def choose_folder(data_dir: Path) -> None:
    """Make sure that numba has a folder that it can write to. Call before numba is imported.

    The choices are `NUMBA_CACHE_DIR`, the code's own folders, `~/.cache/numba` and the data folder. numba needs write
    access even to load what is compiled already, so a read-only `NUMBA_CACHE_DIR` is copied to the data folder.
    """
    configured = os.environ.get("NUMBA_CACHE_DIR")
    if _is_writable(Path(configured)) if configured else _default_folder():
        return
    fallback = data_dir / "kernels"
    with suppress(OSError):
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_writable(fallback):
        raise SetupError(
            f"Cannot write the compiled kernels to {configured or 'the folder of the code'} or to {fallback}. "
            "Set NUMBA_CACHE_DIR or ESTIMAND_DATA_DIR to a folder that this user can write to."
        )
    if configured:
        _copy_newer_files(Path(configured), fallback)
    os.environ["NUMBA_CACHE_DIR"] = str(fallback)


def lock_file() -> Path:
    """The lock for compiling into the chosen folder. It is opened for writing, as an exclusive lock on NFS requires."""
    configured = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(configured) if configured else _default_folder() or Path(tempfile.gettempdir())) / "estimand.lock"


def _default_folder() -> Path | None:
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")  # noqa: PTH111
    return next(
        (folder for folder in (_BESIDE_THE_CODE, home_cache) if folder.is_absolute() and _is_writable(folder)), None
    )


def _is_writable(folder: Path) -> bool:
    """Whether it can be created, and this user may write to it and to what another user may have left in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return all(os.access(path, os.W_OK) for path in folder.iterdir() if path.is_dir() or path.suffix == ".lock")
    except OSError:
        return False


def _copy_newer_files(source: Path, target: Path) -> None:
    """Whatever cannot be copied is compiled again."""
    with suppress(OSError):
        for path in source.rglob("*.nb[ic]"):
            copy = target / path.relative_to(source)
            if not copy.exists() or copy.stat().st_mtime < path.stat().st_mtime:
                copy.parent.mkdir(parents=True, exist_ok=True)
                partial = copy.with_name(f"{copy.name}.{os.getpid()}")
                shutil.copyfile(path, partial)
                partial.replace(copy)
