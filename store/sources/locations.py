"""The files of a bucket or a folder: which of them a path names, and a local copy of each."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple, Protocol

from obstore.exceptions import BaseError

from estimation.errors import Problem, quoted
from store.blobs import open_s3
from store.failures import reporting_full_disk
from store.sources.registry import Source

_WILDCARDS = frozenset("*?[")


class SourceFile(NamedTuple):
    path: str
    """Relative to the source, with `/` between its parts."""
    size: int


class Location(Protocol):
    def files(self, start: str) -> Iterator[SourceFile]:
        """The file at this path, or all files below it."""

    def fetch(self, path: str, destination: Path) -> None:
        """Make the file readable at `destination`."""


def open_location(source: Source) -> Location:
    return _BucketLocation(source) if source.kind == "s3" else _FolderLocation(source)


def path_parts(pattern: str) -> list[str]:
    """The parts of a caller's path, which may not lead out of the source."""
    parts = [part for part in pattern.split("/") if part not in ("", ".")]
    if pattern.startswith("/") or ".." in parts or not pattern.isprintable():
        raise Problem(
            "invalid_request",
            f'The path {quoted([pattern])} is not inside the source. Write it relative to the source, without "..".',
        )
    return parts


def matching_files(location: Location, pattern: str) -> list[SourceFile]:
    """The files that the path names, by name. `*` stays within one folder, and `**` stands for any number of them.

    A folder stands for all files below it. Names that start with `.` or `_`, such as Spark's `_SUCCESS`, are left out
    unless the path spells that first character.
    """
    parts = path_parts(pattern)
    fixed = next((at for at, part in enumerate(parts) if _WILDCARDS & set(part)), len(parts))
    found = location.files("/".join(parts[:fixed]))
    return sorted(file for file in found if _matches(file.path.split("/"), parts))


def _matches(names: list[str], parts: list[str]) -> bool:
    """Whether the pattern's parts match the whole of a file's path, or one of the folders that hold it."""
    reached = {0}
    for part in parts:
        if part == "**":
            for position in range(len(names)):
                if position in reached and not _is_hidden(names[position]):
                    reached.add(position + 1)
        else:
            reached = {at + 1 for at in reached if at < len(names) and _name_matches(names[at], part)}
    return any(not any(map(_is_hidden, names[position:])) for position in reached)


def _name_matches(name: str, part: str) -> bool:
    return name == part or (fnmatchcase(name, part) and (_is_hidden(part) or not _is_hidden(name)))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


class _FolderLocation:
    def __init__(self, source: Source) -> None:
        self._source = source
        with self._reading():
            self._root = source.folder.resolve(strict=True)

    def files(self, start: str) -> Iterator[SourceFile]:
        top = self._root / start
        with self._reading():
            if not self._is_inside(top):
                raise Problem("invalid_request", f"The path {quoted([start])} leads out of the source by a link.")
            for path in _paths_below(top):
                relative = path.relative_to(self._root).as_posix()
                if os.path.isfile(path) and self._is_inside(path) and relative.isprintable():  # noqa: PTH113
                    yield SourceFile(relative, path.stat().st_size)

    def fetch(self, path: str, destination: Path) -> None:
        with self._reading():
            real = (self._root / path).resolve(strict=True)
            if not real.is_relative_to(self._root):
                raise PermissionError(f"{path} became a link out of the source")
            real.open("rb").close()
        destination.symlink_to(real)

    def _is_inside(self, path: Path) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self._root)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._source.failed("cannot be read") from error


def _paths_below(top: Path) -> Iterator[Path]:
    """The path itself unless it is a folder, and else all that is not a folder below it."""
    if not os.path.isdir(top):  # noqa: PTH112 (pathlib raises for a name that is too long)
        yield top
        return
    for folder, _, names in os.walk(top, onerror=_raise):
        yield from (Path(folder, name) for name in names)


def _raise(error: OSError) -> None:
    raise error


class _BucketLocation:
    def __init__(self, source: Source) -> None:
        self._source = source
        with self._reading():
            self._s3 = open_s3(source.url)

    def files(self, start: str) -> Iterator[SourceFile]:
        with self._reading():
            below = [each for page in self._s3.list(start or None) for each in page]
            if start and not below:
                try:
                    below = [self._s3.head(start)]
                except FileNotFoundError:
                    return
        # An empty object is the mark of a folder, and cannot be a table.
        yield from (SourceFile(each["path"], each["size"]) for each in below if each["size"])

    def fetch(self, path: str, destination: Path) -> None:
        with reporting_full_disk(), destination.open("wb") as file:
            for chunk in self._download(path):
                file.write(chunk)

    def _download(self, path: str) -> Iterator[memoryview]:
        with self._reading():
            yield from (memoryview(chunk) for chunk in self._s3.get(path).stream())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError, ValueError) as error:
            raise self._source.failed("cannot be reached, or refused access") from error
