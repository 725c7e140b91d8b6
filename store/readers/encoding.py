"""Turns a text file of any encoding and any line ends into UTF-8 with line feeds."""

import codecs
import math
import re
from pathlib import Path

from estimation.errors import Problem, quoted
from store.readers.archives import first_bytes
from store.readers.options import ReadOptions
from store.readers.upload import Upload, unreadable

_BLOCK = 2**20
_PUNCTUATION = "\u00a0€£„‘’“”«»•–—…°".encode("windows-1252")
_SHARED = "áäéíóöúüßÁÄÉÍÓÖÚÜ²\u00a0€’“”°".encode("windows-1252")
"""Bytes that mean the same in Western and Central European code pages, or that are plainly Western signs."""
_WESTERN = "windows-1252"
_LATIN_CODE_PAGES = (
    _WESTERN,
    "windows-1250",
    "iso-8859-2",
    "windows-1254",
    "windows-1257",
    "mac-roman",
    "cp850",
    "cp852",
)
_OTHER_CODE_PAGES = (
    *("windows-1251", "koi8-r", "cp866", "windows-1253", "windows-1255", "windows-1256", "cp874"),
    *("cp932", "euc-jp", "gb18030", "big5", "cp949"),
)
_WESTERN_HEAD_START = 1.3
"""Another code page must be this many times as likely as Windows-1252, which a few accents seldom tell from it."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_at_start(path: Path, options: ReadOptions) -> str:
    """Enough text to detect the format. Bytes that do not decode are replaced."""
    start = first_bytes(path)
    return start.decode(options.encoding or _evident_encoding(start) or "utf-8", "replace").lstrip("\ufeff")


def read_text(path: Path, upload: Upload) -> bytearray:
    """The text, ending in exactly one line feed."""
    stated = upload.options.encoding or _evident_encoding(first_bytes(path))
    encoding = stated or "utf-8"
    text = _decoded(path, encoding)
    if text is None and not stated:
        sample = _lines_beyond_ascii(path)
        for encoding in _likely_code_pages(sample):
            if (text := _decoded(path, encoding)) is not None:
                _report_guess(encoding, sample, upload)
                break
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


def _likely_code_pages(sample: bytes) -> list[str]:
    """The likeliest first. There is none for UTF-8 with a damaged byte, which any code page would garble."""
    import chardet

    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Latin code pages seldom spell valid UTF-8 by chance. Other scripts do, so there it takes a large majority.
    if sum("\ufffd" not in run.decode(errors="replace") for run in runs) >= max(1, 0.2 * len(runs)) and _is_latin(runs):
        return []
    if sum(len(run) for run in runs if "\ufffd" not in run.decode(errors="replace")) > 0.8 * sum(map(len, runs)):
        return []
    candidates = _LATIN_CODE_PAGES if _is_latin(runs) else _LATIN_CODE_PAGES + _OTHER_CODE_PAGES
    guesses = chardet.detect_all(
        sample[: 2**16], ignore_threshold=True, include_encodings=candidates, compat_names=False
    )
    names = {codecs.lookup(name).name: name for name in candidates}
    scores = {_WESTERN: 0.0} if _is_latin(runs) else {}
    for guess in guesses:
        if guess["encoding"]:
            name = names.get(codecs.lookup(guess["encoding"]).name, guess["encoding"])
            scores[name] = guess["confidence"] * (_WESTERN_HEAD_START if name == _WESTERN else 1)
    if _is_latin(runs) and not _has_foreign_signs(sample):
        scores[_WESTERN] = math.inf
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _report_guess(encoding: str, sample: bytes, upload: Upload) -> None:
    cells = re.split(r'[\s,;|"]+', sample[:2_000].decode(encoding, "ignore"))
    words = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    upload.warn(
        "encoding_assumed",
        f"The file is not UTF-8, and was read as {encoding}, which gives {quoted(words[:4])}. If that looks wrong, "
        "give the option `encoding`.",
    )


def _is_latin(runs: list[bytes]) -> bool:
    """In Latin script, letters beyond ASCII stand alone or in pairs. In other scripts they make whole words."""
    return sum(len(run) for run in runs if len(run.strip(_PUNCTUATION)) > 2) < 0.4 * sum(map(len, runs))


def _has_foreign_signs(sample: bytes) -> bool:
    """Whether a byte beyond ASCII touches a letter, and is not one of the accents that Western code pages share."""
    return bool(re.search(rb"[A-Za-z\xc0-\xff][^\x00-\x7f%s]|[^\x00-\x7f%s][A-Za-z]{2}" % (_SHARED, _SHARED), sample))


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
