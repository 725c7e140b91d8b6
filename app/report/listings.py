"""The plain tables of a report: a row for each estimate, test or record, and pairs of name and value."""

from app.report import numbers, wording
from app.report.grid import Cell, Grid, Row, left_out, page_widths
from app.report.regression_table import MOST_TERMS
from app.report.subject import Subject, records
from estimation.contract.result import Json
from estimation.errors import shortened

MOST_ROWS = 100
MOST_COLUMNS = 12

_INFERENCE = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")


def added_fields(subject: Subject) -> list[str]:
    """What the method adds to each estimate."""
    fields = dict.fromkeys(field for row in subject.result["estimates"][:MOST_TERMS] for field in row)
    return [field for field in fields if field not in ("group", "term", *_INFERENCE)]


def estimates(subject: Subject, title: str, fields: list[str], estimate_is: str = "Estimate") -> list[Grid]:
    return [_estimates(subject, title, block, estimate_is) for block in page_widths(fields)]


def _estimates(subject: Subject, title: str, fields: list[str], estimate_is: str) -> Grid:
    rows = subject.result["estimates"]
    header = [estimate_is if field == "estimate" else str(wording.label(field)) for field in fields]
    body: list[Row] = [[numbers.cell(row.get(field)) for field in ("term", *fields)] for row in rows[:MOST_TERMS]]
    return _grouped(Grid(title, ["", *header], body, notes=left_out(MOST_TERMS, len(rows), "estimates")), rows)


def tests(subject: Subject) -> Grid:
    rows = subject.result["tests"]
    body: list[Row] = [
        [
            wording.label(row["name"]),
            numbers.cell(row["statistic"]),
            wording.distribution(row),
            numbers.p_value(row["p_value"]),
        ]
        for row in rows[:MOST_ROWS]
    ]
    header = ["", "Statistic", "Distribution", "p-value"]
    return _grouped(Grid("Tests", header, body, notes=left_out(MOST_ROWS, len(rows), "tests")), rows)


def statistics(subject: Subject, but: tuple[str, ...] = ()) -> Grid:
    named = [(name, value) for name, value in subject.result["statistics"].items() if name not in but]
    body: list[Row] = [
        [wording.label(name), numbers.count(value) if name == "nobs" else numbers.cell(value)]
        for name, value in named[:MOST_ROWS]
    ]
    return Grid("Statistics", ["", ""], body, notes=left_out(MOST_ROWS, len(named), "statistics"))


def sample(summary: Json) -> Grid:
    body: list[Row] = [["Rows in the dataset", numbers.count(summary["rows"])]]
    body += [[wording.reason_dropped(why), numbers.count(-rows)] for why, rows in summary["dropped"].items() if rows]
    notes = [] if len(body) > 1 else ["No row was dropped."]
    return Grid("Sample", ["", ""], body, [["Rows used", numbers.count(summary["used"])]], notes)


def verdicts(subject: Subject) -> Grid:
    body: list[Row] = [
        [f"{row['assumption']} {wording.label(row['name'])}", wording.verdict(row)]
        for row in records(subject.table("assumptions"))
    ]
    return Grid("Assumptions", ["Assumption", "Verdict"], body)


def stored(subject: Subject, name: str, whole_up_to: int, else_first: int) -> Grid:
    """One of the job's own tables. Its headings stay as they are, since they may be the user's names."""
    table = subject.table(name)
    rows = table.num_rows if table.num_rows <= whole_up_to else else_first
    shown = table.slice(0, rows).select(range(min(table.num_columns, MOST_COLUMNS)))
    body = [[_stored_cell(subject, column, value) for column, value in row.items()] for row in records(shown)]
    notes = left_out(rows, table.num_rows, "rows") + left_out(MOST_COLUMNS, table.num_columns, "columns")
    if notes:
        notes.append(f"The whole is the job's table “{name}”.")
    return Grid(str(wording.label(name)), [shortened(column) for column in shown.column_names], body, notes=notes)


def _stored_cell(subject: Subject, column: str, value: object) -> Cell:
    if isinstance(value, dict) and subject.is_grouped and column == "group":
        return wording.group_name(value)
    return numbers.cell(value)


def _grouped(grid: Grid, rows: list[Json]) -> Grid:
    if rows and "group" in rows[0]:
        grid.header.insert(0, "Group")
        for cells, row in zip(grid.body, rows, strict=False):
            cells.insert(0, wording.group_name(row["group"]))
    return grid
