"""Large files that never change, in a folder or in S3. Both are read through a memory map."""

import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Protocol
from urllib.parse import unquote, urlsplit

import pyarrow as pa
from obstore.exceptions import BaseError, PermissionDeniedError, UnauthenticatedError
from obstore.store import S3Store

from estimation.errors import Problem
from store.failures import misconfigured, reporting_full_disk, unavailable
from store.settings import Settings

Writer = Callable[[pa.NativeFile], object]

CACHE_SECONDS = 3_600
"""How long an unused copy stays, and so how long one outlives a blob that another machine deleted."""
WRITE_CHECK_SECONDS = 30
"""How often readiness writes to the bucket. In between, it only lists."""
_PROBE_KEY = "ready/probe"
_DENIED = re.compile("AccessDenied|InvalidAccessKeyId|SignatureDoesNotMatch|NoSuchBucket|403 Forbidden")


class Blobs(Protocol):
    def put(self, key: str, write: Writer) -> None: ...

    def get(self, key: str) -> pa.Buffer: ...

    def delete(self, key: str) -> None: ...

    def check(self) -> None:
        """Raise a `Problem` unless the storage answers and accepts writes."""

    def trim_cache(self) -> None:
        """Delete the local copies that are old, or past the cache's size."""


def open_blobs(settings: Settings) -> Blobs:
    if settings.storage_url is None:
        return Folder(settings.data_dir / "blobs")
    if settings.storage_url.startswith("file:"):
        return Folder(Path(unquote(urlsplit(settings.storage_url).path)))
    return Bucket(settings.storage_url, settings.data_dir / "cache", settings.cache_bytes)


def open_s3(url: str) -> S3Store:
    """A client for the bucket and prefix of an `s3://` URL. The `AWS_*` variables say how to reach it."""
    return S3Store.from_url(
        url,
        client_options={
            "allow_http": os.environ.get("AWS_ALLOW_HTTP", "").lower() in ("1", "true"),
            "connect_timeout": timedelta(seconds=3),
            "read_timeout": timedelta(seconds=30),
            "timeout": timedelta(hours=1),
        },
        retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=10)},
    )


class Folder:
    """A blob is written in place: nothing refers to its key until it is whole."""

    def __init__(self, root: Path) -> None:
        self._root = root
        root.mkdir(parents=True, exist_ok=True)

    def put(self, key: str, write: Writer) -> None:
        _write_file(self._root / key, write)
        _flush(self._root / key)
        _flush(self._root)

    def get(self, key: str) -> pa.Buffer:
        try:
            return _mapped(self._root / key)
        except FileNotFoundError:
            raise _missing_blob() from None

    def delete(self, key: str) -> None:
        (self._root / key).unlink(missing_ok=True)

    def check(self) -> None:
        if not os.access(self._root, os.W_OK):
            fault = misconfigured if self._root.exists() else unavailable
            raise fault("storage") from OSError(f"Cannot write to the folder {self._root}")

    def trim_cache(self) -> None:
        """A folder keeps no copies."""


class Bucket:
    """S3, with a bounded local copy of what was used last. The `AWS_*` variables say how to reach it."""

    def __init__(self, url: str, cache: Path, cache_bytes: int) -> None:
        self._s3 = open_s3(url)
        self._cache, self._cache_bytes = cache, cache_bytes
        self._next_write_check = 0.0
        cache.mkdir(parents=True, exist_ok=True)

    def put(self, key: str, write: Writer) -> None:
        with self._new_copy(key) as path:
            _write_file(path, write)
            try:
                with _reporting_s3_errors():
                    self._s3.put(key, path)
            except Problem:
                self._next_write_check = 0.0
                raise

    def get(self, key: str) -> pa.Buffer:
        with suppress(FileNotFoundError):
            os.utime(self._cache / key)
            return _mapped(self._cache / key)
        with self._new_copy(key) as path:
            _write_file(path, lambda file: [file.write(chunk) for chunk in self._download(key)])
            return _mapped(path)

    def delete(self, key: str) -> None:
        (self._cache / key).unlink(missing_ok=True)
        with _reporting_s3_errors(), suppress(FileNotFoundError):
            self._s3.delete(key)

    def check(self) -> None:
        with _reporting_s3_errors():
            self._s3.list_with_delimiter("ready")
            if time.monotonic() >= self._next_write_check:
                self._s3.put(_PROBE_KEY, b"")
                with suppress(FileNotFoundError):
                    self._s3.delete(_PROBE_KEY)
                self._next_write_check = time.monotonic() + WRITE_CHECK_SECONDS

    def trim_cache(self) -> None:
        copies = []
        for path in self._cache.iterdir():
            with suppress(FileNotFoundError):
                copies.append((path.stat(), path))
        kept = 0
        for stat, path in sorted(copies, key=lambda copy: -copy[0].st_mtime):
            kept += stat.st_size
            over_size = kept > self._cache_bytes and path.suffix != ".partial"
            if over_size or time.time() - stat.st_mtime > CACHE_SECONDS:
                path.unlink(missing_ok=True)

    def _download(self, key: str) -> Iterator[memoryview]:
        with _reporting_s3_errors():
            try:
                yield from (memoryview(chunk) for chunk in self._s3.get(key).stream())
            except FileNotFoundError:
                raise _missing_blob() from None

    @contextmanager
    def _new_copy(self, key: str) -> Iterator[Path]:
        partial = self._cache / f"{secrets.token_hex(8)}.partial"
        try:
            yield partial
            _flush(partial)
            partial.replace(self._cache / key)
        finally:
            partial.unlink(missing_ok=True)
        self.trim_cache()


@contextmanager
def _reporting_s3_errors() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError) as error:
        denied = isinstance(error, PermissionDeniedError | UnauthenticatedError) or _DENIED.search(str(error))
        raise (misconfigured if denied else unavailable)("storage") from error


def _write_file(path: Path, write: Writer) -> None:
    try:
        with reporting_full_disk(), pa.OSFile(str(path), "wb") as file:
            write(file)
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with reporting_full_disk():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _mapped(path: Path) -> pa.Buffer:
    with pa.memory_map(str(path)) as file:
        return file.read_buffer()


def _missing_blob() -> Problem:
    return Problem(
        "not_found",
        "The stored file is not there. Unless it was deleted just now, "
        "the service's servers and workers do not share one storage: see ESTIMAND_STORAGE_URL.",
    )
