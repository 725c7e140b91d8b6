"""Corrects the cells of a sheet whose meaning lies in their number format or their formula.

calamine gives values only. So it cannot show that 1061 is the code 01061, that a 0 is the placeholder of a formula that
was never computed, or which day a date before 1900 is.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

from store.readers.archives import open_zip
from store.readers.upload import Upload, counted

Cells = list[list[Any]]

_BUILT_IN_FORMATS = {
    **dict.fromkeys([14, 15, 16, 17, 22], "yyyy-mm-dd"),
    **dict.fromkeys([18, 19, 20, 21], "h:mm:ss"),
    **dict.fromkeys([45, 47], "mm:ss"),
}
"""The kinds of date and time that Excel knows by number, and so does not write out."""
_EPOCHS = {False: datetime(1899, 12, 30), True: datetime(1904, 1, 1)}
"""Day 0, by whether the workbook uses the 1904 date system."""
_EARLIEST_DAY, _LATEST_DAY = -693_593, 2_958_466
"""The years 1 to 9999. A number beyond them stays a number, whatever its format."""
_PADDED = re.compile(r"0[0 -]*0")
_LEADING_ZERO = re.compile(r"0[0-9]+")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


class StoredNumber(NamedTuple):
    """A numeric cell as the file has it."""

    row: int
    column: int
    value: float
    number_format: str
    may_be_placeholder: bool = False


def correct_xlsx(cells: Cells, path: Path, sheet: str, upload: Upload) -> None:
    with open_zip(path) as archive:
        workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        part, formats = _sheet_part(archive, workbook, sheet), _xlsx_formats(archive)
        found = _search(
            archive,
            part,
            empty=rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>",
            error=b' t="e"',
            zero=rb"(?:</f>|/>)<v>0</v>",
        )
        if "error" in found:
            upload.warn("missing_values", "The sheet has cells with errors such as #DIV/0!, which count as missing.")
        if "empty" in found:
            _warn_of_formulas(upload)
        # A library that cannot compute formulas asks the spreadsheet program to do that when it opens the file.
        uncomputed = "zero" in found and _flag(workbook, "calcPr", "fullCalcOnLoad")
        if uncomputed or any(_kind(each) == "code" for each in formats) or _has_times(cells):
            numbers = _xlsx_numbers(archive, part, formats, uncomputed)
            _correct(cells, numbers, _EPOCHS[_flag(workbook, "workbookPr", "date1904")], upload)


def correct_xls(cells: Cells, path: Path, sheet: str, upload: Upload) -> None:
    import xlrd

    with (
        io.StringIO() as log,
        xlrd.open_workbook(
            path, log, formatting_info=True, on_demand=True, ignore_workbook_corruption=True, ragged_rows=True
        ) as book,
    ):
        formats = [
            _BUILT_IN_FORMATS.get(style.format_key)
            or getattr(book.format_map.get(style.format_key), "format_str", "")
            or ""
            for style in book.xf_list
        ]
        stored = [
            (row, column, cell) for row, own in enumerate(book.sheet_by_name(sheet)) for column, cell in enumerate(own)
        ]
        if any(cell.ctype == xlrd.XL_CELL_ERROR for _, _, cell in stored):
            upload.warn("missing_values", "The sheet has cells with errors such as #DIV/0!, which count as missing.")
        numbers = (
            StoredNumber(row, column, cell.value, formats[cell.xf_index])
            for row, column, cell in stored
            if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE)
        )
        _correct(cells, numbers, _EPOCHS[bool(book.datemode)], upload)


def correct_ods(cells: Cells, path: Path, sheet: str, upload: Upload) -> None:
    """An ods file has each cell's displayed text beside its value, and its merged cells, which calamine leaves out."""
    with open_zip(path) as archive:
        if not _search(
            archive, "content.xml", code=rb"<text:p>0[0-9]+<", merged=rb'rows-spanned="(?!1")', time=b"time-value"
        ):
            return
        for row, column, cell in _ods_cells(archive, sheet, len(cells), len(cells[0]) if cells else 0):
            shown = "".join(cell.itertext()).strip()
            if _LEADING_ZERO.fullmatch(shown) and cells[row][column] == int(shown):
                cells[row][column] = shown
            elif span := re.fullmatch(r"(-?)PT([0-9]+)H([0-9]+)M([0-9.]+)S", cell.get(f"{_OFFICE}time-value", "")):
                length = timedelta(hours=int(span[2]), minutes=int(span[3]), seconds=float(span[4]))
                if span[1] or length.days:
                    cells[row][column] = -length if span[1] else length
            if cell.get(f"{_TABLE}number-columns-spanned", "1") == "1":
                for below in cells[row + 1 : row + int(cell.get(f"{_TABLE}number-rows-spanned", 1))]:
                    below[column] = cells[row][column]


def _correct(cells: Cells, numbers: Iterable[StoredNumber], epoch: datetime, upload: Upload) -> None:
    by_column: defaultdict[tuple[int, str | None], list[StoredNumber]] = defaultdict(list)
    for number in numbers:
        if number.row < len(cells) and number.column < len(cells[number.row]):
            kind: str | None = _kind(number.number_format)
            if kind not in (None, "code") and not _EARLIEST_DAY < number.value < _LATEST_DAY:
                cells[number.row][number.column] = number.value
            elif kind:
                by_column[number.column, kind].append(number)
            if number.may_be_placeholder:
                by_column[number.column, "formula"].append(number)
    # Formulas come last, so that a placeholder is missing whatever its format.
    for (column, kind), own in sorted(by_column.items(), key=lambda item: item[0][1] == "formula"):
        values = [number.value for number in own]
        corrected: dict[int, Any] = {}
        if kind == "formula" and not any(values):  # A column with any other result was computed.
            _warn_of_formulas(upload)
            corrected = {number.row: "" for number in own}
        elif kind == "code":
            corrected = {n.row: _padded(n) for n in own if n.value >= 0 and float(n.value).is_integer()}
        elif kind == "duration" or (kind == "time" and 1 <= max(values) < 60):
            corrected = {number.row: timedelta(seconds=round(86_400 * number.value, 3)) for number in own}
        elif kind == "date" and min(values) < 0:
            corrected = {n.row: epoch + timedelta(seconds=round(86_400 * n.value, 3)) for n in own if n.value < 1}
        elif kind == "date" and 0 in values and max(values) >= 1 and epoch.year < 1900:
            corrected = {number.row: "" for number in own if number.value == 0}
            upload.warn("missing_values", f"{counted(len(corrected), 'date')} of day 0 in the sheet count as missing.")
        for row, value in corrected.items():
            cells[row][column] = value


def _warn_of_formulas(upload: Upload) -> None:
    upload.warn(
        "formulas_without_values",
        "The sheet has formulas with no saved result, which count as missing. If they should have one, open the "
        "workbook in a spreadsheet program, recalculate it and save it again.",
    )


@lru_cache(maxsize=256)
def _kind(number_format: str) -> Literal["code", "date", "time", "duration"] | None:
    if _PADDED.fullmatch(_pattern(number_format)):
        return "code"
    letters = re.sub(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]|general|am/pm', "", number_format.lower().partition(";")[0])
    if "y" in letters or "d" in letters:
        return "date"
    if "[" in letters or ("s" in letters and "h" not in letters):
        return "duration"
    return "time" if "h" in letters else None


def _pattern(number_format: str) -> str:
    return re.sub(r'[\\"]', "", number_format.partition(";")[0])


def _padded(number: StoredNumber) -> str:
    """1061 under the format 00000 as 01061, and under 000-00 as 010-61."""
    pattern = _pattern(number.number_format)
    digits = list(str(int(number.value)).zfill(pattern.count("0")))
    shown = [digits.pop() if place == "0" else place for place in reversed(pattern)]
    return "".join(digits + shown[::-1])


def _has_times(cells: Cells) -> bool:
    """calamine gives a time of day for every date before 1900."""
    return any(time in map(type, row) for row in cells)


def _search(archive: zipfile.ZipFile, part: str, **patterns: bytes) -> set[str]:
    """The names of the patterns that occur in a part. That is far quicker than parsing it."""
    found, overlap = set(), b""
    with archive.open(part) as content:
        while block := content.read(2**20):
            found |= {name for name, pattern in patterns.items() if re.search(pattern, overlap + block)}
            overlap = block[-256:]
    return found


def _flag(workbook: ElementTree.Element, tag: str, attribute: str) -> bool:
    return any(each.get(attribute) in ("1", "true") for each in workbook.iterfind(f"{{*}}{tag}"))


def _sheet_part(archive: zipfile.ZipFile, workbook: ElementTree.Element, sheet: str) -> str:
    entry = next(each for each in workbook.iterfind("{*}sheets/{*}sheet") if each.get("name") == sheet)
    relation = next(value for name, value in entry.items() if name.endswith("}id"))
    targets = {
        each.get("Id"): each.get("Target", "")
        for each in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    wanted = posixpath.normpath(posixpath.join("/xl", targets[relation].replace("\\", "/"))).lstrip("/").lower()
    return next(name for name in archive.namelist() if name.lower().replace("\\", "/") == wanted)


def _xlsx_formats(archive: zipfile.ZipFile) -> list[str]:
    """The number format of each cell style."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {str(number): code for number, code in _BUILT_IN_FORMATS.items()}
    formats |= {
        each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return [formats.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]


def _xlsx_numbers(archive: zipfile.ZipFile, part: str, formats: list[str], uncomputed: bool) -> Iterator[StoredNumber]:
    by_style, row = {str(style): code for style, code in enumerate(formats)}, -1
    with archive.open(part) as content:
        for _, element in ElementTree.iterparse(content):
            if not element.tag.endswith("}row"):
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            namespace = element.tag.removesuffix("row")
            for cell in element:
                column = _column_number(place.rstrip("0123456789")) if (place := cell.get("r")) else column + 1
                if cell.get("t", "n") == "n" and (value := cell.findtext(f"{namespace}v")):
                    is_formula = uncomputed and cell.find(f"{namespace}f") is not None
                    yield StoredNumber(row, column, float(value), by_style.get(cell.get("s", "0"), ""), is_formula)
            element.clear()


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    """0 for A, and 26 for AA."""
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1


def _ods_cells(
    archive: zipfile.ZipFile, sheet: str, rows: int, columns: int
) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """The sheet's filled cells within that many rows and columns. The file writes a run of equal ones once."""
    row, is_chosen = 0, False
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                row, is_chosen = 0, element.get(f"{_TABLE}name") == sheet
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                height, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
                for cell in element if is_chosen else ():
                    width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    if len(cell):
                        places = product(
                            range(row, min(row + height, rows)), range(column, min(column + width, columns))
                        )
                        yield from ((*place, cell) for place in places)
                    column += width
                row += height
                element.clear()
