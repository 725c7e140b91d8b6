"""Detects a file's format from its content, and hands it to that format's reader."""

import re
from pathlib import Path

import pyarrow as pa

from store.readers import columnar, delimited, json_tables, r_data, readstat, workbooks
from store.readers.archives import ZIP, first_bytes, open_zip, workbook_format
from store.readers.columns import typed_table
from store.readers.encoding import text_at_start
from store.readers.isolation import read_in_child
from store.readers.upload import Upload, unreadable

_BINARY_FORMATS = {
    rb"PAR1\x15": columnar.read_parquet,
    rb"ARROW1\x00\x00|\xff{4}": columnar.read_arrow,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": readstat.read_stata,
    rb"\$FL[23]": readstat.read_spss,
    rb"\x00{12}\xc2\xea\x81\x60": readstat.read_sas,
    rb"HEADER RECORD\*{7}LIB": readstat.read_sas_transport,
    rb"\xd0\xcf\x11\xe0": workbooks.read_xls,
    r_data.SIGNATURE + b"|" + r_data.COMPRESSED: r_data.read_r,
}
_SMALL_JSON = 2**18
_JSON = re.compile(r"(?![\[{][\w %]*[\]}][ \t]*[^ \t\n])(?!\[[A-Za-z])[\[{]")
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table|head|body)\b", re.IGNORECASE)
_OTHER_FORMATS = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\*\*COMPRESSED\*\*": "a SAS file from PROC CPORT",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[ \x00]": "an unusual kind of archive",
}
_REMEDY = "Save the table as CSV, JSON, Parquet, Arrow, a workbook, or a Stata, SPSS, SAS or R file."


def read_any_format(path: Path, upload: Upload) -> pa.Table:
    start = first_bytes(path)
    memory = 3 * upload.limits.max_upload_bytes
    if start.startswith(ZIP):
        # A sheet is held as a full rectangle, so one far cell in a small workbook can ask for any amount of memory.
        with open_zip(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            reader = workbooks.read_ods if workbook_format(archive) == "ods" else workbooks.read_xlsx
        upload.limits.require_bytes(size)
        return read_in_child(reader, path, upload, min(memory, 30 * size))
    for signature, reader in _BINARY_FORMATS.items():
        if re.match(signature, start):
            return read_in_child(reader, path, upload, memory)
    for signature, what in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise unreadable(f"This is {what}, which cannot be read. {_REMEDY}")
    if not _is_json(text_at_start(path, upload.options)):
        return typed_table(delimited.read_delimited(path, upload), upload)
    if path.stat().st_size > _SMALL_JSON:
        return read_in_child(json_tables.read_json, path, upload, memory)
    return typed_table(json_tables.read_json(path, upload), upload)


def _is_json(start: str) -> bool:
    """Whether text is JSON rather than delimited. What is plainly neither is refused."""
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > 2 + len(start) / 25:
        raise unreadable(f"This is not text, nor any format that can be read. {_REMEDY}")
    if _MARKUP.match(start):
        raise unreadable(f"This is a web page or XML, not a table; a download may have failed. {_REMEDY}")
    return bool(_JSON.match(start, json_tables.after_remarks(start, 0)))
