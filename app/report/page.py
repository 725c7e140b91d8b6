"""The report as one page of HTML that needs nothing else and runs nothing."""

import base64
import hashlib
import json
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from app.report import listings, main_table, wording
from app.report.gallery import Figure
from app.report.grid import Grid, Number, left_out
from app.report.regression_table import FIT_STATISTICS, MOST_MODELS
from app.report.subject import Subject, records
from estimation.errors import shortened
from estimation.registry import METHODS

_STYLE = (files("app.report") / "templates/report.css").read_text(encoding="utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
POLICY = f"default-src 'none'; style-src {STYLE_SOURCE}; base-uri 'none'; form-action 'none'"

_MOST_WARNINGS = 30
_LONGEST_REQUEST = 20_000
_WHOLE_TABLE, _TABLE_START = 30, 8
_SHOWN_ELSEWHERE = ("assumptions", "comparison", "models", "vcov", "estimates", "warnings")
_SUBJECT_FIELDS = ("formula", "outcome", "variable", "variables", "log_likelihood", "residuals", "moments", "errors")
_CHOICES = ("model", "estimator", "family", "penalty", "treatment", "weights", "where", "by")


def _figure_spaces(grid: Grid) -> list[list[str]]:
    """For each cell, what would have to follow it for the decimal points of its column to line up."""

    def tail(cell: object) -> str | None:
        if not isinstance(cell, Number) or cell.exponent or not any(grid.header):
            return None
        return "." + "0" * len(decimals) if (decimals := cell.digits.partition(".")[2]) else ""

    tails = [[tail(cell) for cell in row] for row in grid.body]
    longest = [max((each or "" for each in column), key=len) for column in zip(*tails, strict=True)]
    return [["" if own is None else most[len(own) :] for own, most in zip(row, longest, strict=True)] for row in tails]


_TEMPLATES = Environment(
    loader=PackageLoader("app.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters |= {
    "label": wording.label,
    "verdict": wording.verdict,
    "group_name": wording.group_name,
    "figure_spaces": _figure_spaces,
    "shortened": shortened,
    "minus": lambda digits: str(digits).replace("-", "−"),
    "json": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
}
_TEMPLATES.tests["rounded"] = lambda cell: isinstance(cell, Number)


def page(subject: Subject, figures: list[Figure]) -> str:
    result, is_journal = subject.result, main_table.is_journal(subject)
    added = listings.added_fields(subject) if is_journal else []
    names = [name for name in result["tables"] if name not in _SHOWN_ELSEWHERE and not _repeats_tests(subject, name)]
    earlier = [subject.other(job) for job in _compared(subject)] or subject.lineage[:-1]
    return _TEMPLATES.get_template("report.html").render(
        style=Markup(_STYLE),
        policy=POLICY,
        job=subject,
        title=_title(subject),
        summary=METHODS[subject.method].summary if subject.method in METHODS else "",
        facts=_facts(subject),
        assumptions=records(subject.table("assumptions").slice(0, listings.MOST_ROWS))
        if "assumptions" in result["tables"]
        else [],
        warnings=result["warnings"][:_MOST_WARNINGS],
        more_warnings=left_out(_MOST_WARNINGS, len(result["warnings"]), "warnings"),
        is_journal=is_journal,
        estimates=main_table.estimate_tables(subject, detailed=True),
        added=listings.estimates(subject, "More on each estimate", added),
        tests=listings.tests(subject),
        statistics=listings.statistics(subject, but=FIT_STATISTICS if is_journal else ()),
        sample=result["sample"] and listings.sample(result["sample"]),
        figures=figures,
        tables=[listings.stored(subject, name, _WHOLE_TABLE, _TABLE_START) for name in names],
        earlier=[job for job in earlier if job],
        longest_request=_LONGEST_REQUEST,
    )


def _repeats_tests(subject: Subject, table: str) -> bool:
    return table == "tests" and subject.is_grouped


def _compared(subject: Subject) -> list[str]:
    return subject.request["fits"][:MOST_MODELS] if subject.method == "compare" else []


def _title(subject: Subject) -> str | None:
    """What the job is about, in the user's own words."""
    request = subject.origin.request
    given = (request.get(field) for field in _SUBJECT_FIELDS)
    return next((_listed(value) for value in given if isinstance(value, str | list)), None)


def _facts(subject: Subject) -> dict[str, str]:
    origin, facts = subject.origin, {"data": subject.dataset_name}
    if origin is not subject:
        facts["fit"] = origin.method
    facts |= {field: origin.option(field) for field in _CHOICES}
    if origin.request.get("log_likelihood"):
        del facts["family"]
    if origin is not subject and subject.method == "predict" and {"dataset", "where"} & set(subject.request):
        facts["where"] = subject.request.get("where")
    return {name: _listed(value) for name, value in facts.items() if value}


def _listed(value: object) -> str:
    return shortened(", ".join(value) if isinstance(value, list) else str(value), 240)
