"""Takes a file out of gzip or zip, never writing more than the limit."""

import gzip
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from estimation.errors import Problem, no_such, quoted
from store.readers.upload import Upload, unreadable

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
_MOST_LAYERS = 3
_MOST_MEMBERS_LISTED = 1_000
_LARGEST_DIRECTORY = 2**22
_TABLE_FILE = re.compile(
    r"(?i)\.(?:[ct]sv|jsonl?|ndjson|parquet|arrow|feather|xlsx?|ods|dta|z?sav|sas7bdat|xpt|rds|rda|rdata|gz|zip)$"
)
_PLAIN_FILE = re.compile(r"(?i)^[^.]*$|\.(?:txt|dat|data|tab|raw|asc)$")
_DOCUMENTATION = re.compile(r"(?i)read_?me|meta_?data|codebook|dictionary|licen[cs]e|manifest|datapackage|notes")
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, ValueError)


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


@contextmanager
def unpacked(path: Path, upload: Upload) -> Iterator[Path]:
    """The file inside any packing. A workbook is a zip too, and stays as it is."""
    with ExitStack() as scratch:
        for _ in range(_MOST_LAYERS + 1):
            with _packed_file(path, upload) as source:
                if source is not None:
                    path = Path(scratch.enter_context(TemporaryDirectory(dir=path.parent))) / "unpacked"
                    _copy(source, path, upload)
                    continue
            yield path
            return
    raise unreadable("This is an archive within archives. Upload the table's own file.")


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    with _reporting_damage():
        if _directory_size(path) > _LARGEST_DIRECTORY:
            raise unreadable("This zip holds a great many files. Upload the table's file alone.")
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                if member.flag_bits & 0x41:
                    raise unreadable("This zip is protected by a password. Upload the file without one.")
                # Python unpacks the other methods without a bound on memory.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise unreadable("This zip uses an unusual compression. Pack it with plain zip or gzip.")
                if member.header_offset < 0:
                    raise zipfile.BadZipFile
            yield archive


def _directory_size(path: Path) -> int:
    """From the zip's closing record, since opening an archive loads its whole directory."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**16 - 22))
        _, found, record = file.read().rpartition(b"PK\x05\x06")
    if not found:
        raise zipfile.BadZipFile
    return struct.unpack_from("<I", record, 8)[0]


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, NotImplementedError) as error:
        raise unreadable("This compressed file is damaged or cut short. Save it again, and upload it whole.") from error


@contextmanager
def _packed_file(path: Path, upload: Upload) -> Iterator[IO[bytes] | gzip.GzipFile | None]:
    start = first_bytes(path)
    if start.startswith(_GZIP):
        upload.read_as.setdefault("compression", "gzip")
        with _reporting_damage(), gzip.open(path) as source:
            yield source
    elif start.startswith(ZIP):
        with open_zip(path) as archive:
            if workbook_format(archive):
                yield None
                return
            member = _chosen_member(archive, upload)
            upload.limits.require_bytes(member.file_size)
            upload.read_as.setdefault("compression", "zip")
            upload.read_as["member"] = member.filename
            with archive.open(member) as packed:
                yield packed
    else:
        yield None


def workbook_format(archive: zipfile.ZipFile) -> str | None:
    """The format, xlsx or ods, if the zip is such a workbook."""
    names = archive.namelist()
    if "mimetype" in names and "content.xml" in names:
        with archive.open("mimetype") as declared:
            return "ods" if b"opendocument.spreadsheet" in declared.read(100) else None
    return "xlsx" if "xl/workbook.xml" in names else None


def _chosen_member(archive: zipfile.ZipFile, upload: Upload) -> zipfile.ZipInfo:
    """The file that the option `member` names, or else the first that is named like a table."""
    members = {
        each.filename: each
        for each in archive.infolist()
        if not each.filename.endswith("/") and not _is_system_file(each.filename)
    }
    if "mimetype" in members or "[Content_Types].xml" in members:
        raise unreadable("This is an office document, but not an xlsx or ods workbook. Save the table as xlsx or CSV.")
    if not members:
        raise unreadable("This zip holds no file. Upload the table in a zip or unpacked.")
    if len(members) > 1:
        upload.read_as.setdefault("members", list(members)[:_MOST_MEMBERS_LISTED])
    if (wanted := upload.options.member) is not None:
        found = [name for name in members if PurePosixPath(name).name == wanted]
        if wanted not in members and len(found) != 1:
            raise Problem("invalid_request", f"In the option `member`: {no_such('file', wanted, members)}")
        upload.options = upload.options.model_copy(update={"member": None})  # It does not apply to what is inside.
        return members.get(wanted) or members[found[0]]
    chosen = max(members, key=_likeness_to_a_table)
    if others := [name for name in members if name != chosen]:
        upload.warn(
            "other_tables", f"Read {quoted([chosen])} from the zip. The option `member` can name {quoted(others)}."
        )
    return members[chosen]


def _likeness_to_a_table(path: str) -> tuple[bool, bool, bool]:
    name = PurePosixPath(path).name
    is_table = bool(_TABLE_FILE.search(name))
    return is_table or bool(_PLAIN_FILE.search(name)), not _DOCUMENTATION.search(name), is_table


def _is_system_file(name: str) -> bool:
    """What macOS and Windows add to an archive by themselves."""
    return name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(("._", ".DS_Store", "Thumbs.db"))


def _copy(source: IO[bytes] | gzip.GzipFile, path: Path, upload: Upload) -> None:
    with path.open("wb") as target:
        while block := source.read(2**20):
            upload.limits.require_bytes(target.tell() + len(block))
            target.write(block)
