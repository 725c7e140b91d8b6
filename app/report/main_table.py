"""Which table stands for a job."""

from app.report import listings
from app.report.grid import Grid
from app.report.regression_table import journal_tables
from app.report.subject import Subject


def has_estimates(subject: Subject) -> bool:
    return bool(subject.result["estimates"]) or (subject.method == "compare" and not subject.is_grouped)


def is_journal(subject: Subject) -> bool:
    return has_estimates(subject) and subject.request_kind.estimates_are is None


def estimate_tables(subject: Subject, *, detailed: bool = False) -> list[Grid]:
    if is_journal(subject):
        return journal_tables(subject, detailed=detailed)
    if not has_estimates(subject):
        return []
    fields = ["estimate", "std_error", *(field for field in listings.added_fields(subject) if field != "mean")]
    return listings.estimates(subject, "Estimates", fields, subject.request_kind.estimates_are or "Estimate")


def table_alone(subject: Subject) -> list[Grid]:
    """The estimates or, where there are none, what the method answers with. A note owns up to any warnings."""
    grids = estimate_tables(subject) or [_without_estimates(subject)]
    if codes := dict.fromkeys(notice["code"] for notice in subject.result["warnings"]):
        grids[-1].notes.append(f"Warnings: {', '.join(codes)}.")
    return grids


def _without_estimates(subject: Subject) -> Grid:
    tables = subject.result["tables"]
    if "assumptions" in tables:
        return listings.verdicts(subject)
    if subject.result["tests"]:
        return listings.tests(subject)
    if tables and not subject.request_kind.answers_with_statistics:
        return listings.stored(subject, tables[0], listings.MOST_ROWS, listings.MOST_ROWS)
    return listings.statistics(subject)
