"""Turns a text file of any encoding and any line ends into UTF-8 with line feeds."""

import codecs
import re
from pathlib import Path

from estimation.errors import Problem
from store.readers.archives import first_bytes
from store.readers.options import ReadOptions
from store.readers.upload import Upload, unreadable

_BLOCK = 2**20
_PUNCTUATION = "\u00a0€£„‘’“”«»•–—…°".encode("windows-1252")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_at_start(path: Path, options: ReadOptions) -> str:
    """Enough to tell the format by, with no regard to bytes that do not decode."""
    start = first_bytes(path)
    return start.decode(options.encoding or _evident_encoding(start) or "utf-8", "replace").lstrip("\ufeff")


def read_text(path: Path, upload: Upload) -> bytearray:
    """The text, ending in exactly one line feed."""
    stated = upload.options.encoding or _evident_encoding(first_bytes(path))
    encoding = stated or "utf-8"
    text = _decoded(path, encoding)
    if text is None and not stated and _is_western(path):
        encoding = "windows-1252"
        text = _decoded(path, encoding)
    if text is None:
        raise _undecodable(path, stated or "utf-8")
    upload.read_as["encoding"] = encoding
    while text.startswith(codecs.BOM_UTF8):
        del text[:3]
    while text.endswith((b"\n", b"\x1a")):
        del text[max(0, len(text) - 4096) + len(text[-4096:].rstrip(b"\n\x1a")) :]
    if not text:
        raise unreadable("The file is empty. Send a table as the request's body, or as the multipart field `file`.")
    text += b"\n"
    return text


def _evident_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(path: Path, encoding: str) -> bytearray | None:
    text = bytearray()
    try:
        with path.open(encoding=encoding) as file:
            while block := file.read(_BLOCK):
                text += block.encode()
    except UnicodeError:
        return None
    return text


def _lines_beyond_ascii(path: Path) -> bytes:
    """A sample of them, from wherever in the file they first appear."""
    sample = b""
    with path.open("rb") as file:
        while len(sample) < 2**16 and (block := file.read(_BLOCK)):
            if not block.isascii():
                sample += b"".join(line for line in block.splitlines(keepends=True) if not line.isascii())
    return sample


def _is_western(path: Path) -> bool:
    """Any bytes pass for Windows-1252. But in Western text accents stand alone or in pairs, and never spell UTF-8."""
    runs = re.findall(rb"[\x80-\xff]+", _lines_beyond_ascii(path))
    in_words = sum(len(run) for run in runs if len(run.strip(_PUNCTUATION)) > 2) / max(1, sum(map(len, runs)))
    in_utf8 = sum("\ufffd" not in run.decode(errors="replace") for run in runs) / max(1, len(runs))
    return in_words < 0.4 and in_utf8 < 0.2


def _undecodable(path: Path, encoding: str) -> Problem:
    import chardet

    line = 1
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            while block := file.read(_BLOCK):
                before, found, _ = block.partition("\ufffd")
                line += before.count("\n")
                if found:
                    break
    except UnicodeError:
        line = 1
    guess = chardet.detect(_lines_beyond_ascii(path)[: 2**16])["encoding"]
    hint = f" (it may be {guess})" if guess and guess.lower() != encoding.lower() else ""
    return unreadable(
        f"Line {line} is not valid {encoding}. Name the file's encoding with the option `encoding`{hint}, "
        "or save it as UTF-8."
    )
