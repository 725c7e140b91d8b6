"""Tells a file's format from its content, and hands it to that format's reader."""

import re
from pathlib import Path

from store.readers import columnar, delimited, excel, json_tables, labelled
from store.readers.archives import ZIP, first_bytes
from store.readers.encoding import read_text
from store.readers.upload import RawColumn, Upload, unreadable

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]")
_JSON = re.compile(rb"\s*(?![\[{][\w %]*[\]}][ \t]*[^ \t\n])(?!\[[A-Za-z])[\[{]")
_MARKUP = re.compile(rb"\s*<(?:\?xml|!doctype|html|table|head|body)\b", re.IGNORECASE)
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (xls), or a workbook with a password",
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[ \x00]": "an unusual kind of archive",
}
_REMEDY = "Save the table as CSV, JSON, Parquet, Arrow, xlsx, Stata or SPSS."


def read_columns(path: Path, upload: Upload) -> list[RawColumn]:
    start = first_bytes(path)
    if start.startswith(b"PAR1\x15"):
        return columnar.read_parquet(path, upload)
    if start.startswith((b"ARROW1\0\0", b"\xff\xff\xff\xff")):
        return columnar.read_arrow(path, upload)
    if start.startswith(ZIP):
        return excel.read_workbook(path, upload)
    if _STATA.match(start):
        return labelled.read_stata(path, upload)
    if start.startswith((b"$FL2", b"$FL3")):
        return labelled.read_spss(path, upload)
    for signature, what in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise unreadable(f"This is {what}, which cannot be read. {_REMEDY}")
    return _read_text_format(path, upload)


def _read_text_format(path: Path, upload: Upload) -> list[RawColumn]:
    text = read_text(path, upload)
    start = bytes(text[:4096])
    if not text:
        raise unreadable("The file is empty. Send a table as the request's body, or as the multipart field `file`.")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", re.sub(rb"\x00+", b"\0", start))) > 2 + len(start) / 25:
        raise unreadable(f"This is not text, nor any format that can be read. {_REMEDY}")
    if _MARKUP.match(start):
        raise unreadable(f"This is a web page or XML, not a table; a download may have failed. {_REMEDY}")
    if _JSON.match(start):
        return json_tables.read_json(text, upload)
    return delimited.read_delimited(text, upload)
