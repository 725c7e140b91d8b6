"""Estimates as a journal sets them: a column for each model, errors beneath, and the models' particulars below."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

from app.report import numbers, wording
from app.report.grid import Cell, Grid, Number, Row, left_out, page_widths
from app.report.subject import Subject, records
from estimation.contract.result import Json
from estimation.errors import shortened
from estimation.plots.charts import percent

MOST_TERMS = 300
MOST_MODELS = 24
FIT_STATISTICS = ("nobs", "r2", "r2_adjusted", "r2_within", "pseudo_r2", "log_likelihood", "aic", "bic")

_STARS = ", ".join(f"{'*' * count} p < {level}" for count, level in enumerate(numbers.STAR_LEVELS, 1)) + "."
_UNKNOWN = "?"


@dataclass(frozen=True)
class Model:
    heading: str
    estimates: list[Json]
    statistics: Json
    source: Subject | None
    """None for a compared job that has since been deleted."""

    @property
    def errors(self) -> str:
        if self.source is None:
            return _UNKNOWN
        return wording.kind_of_errors(vcov) if (vcov := self.source.result["vcov"]) else ""

    @property
    def clusters(self) -> Json:
        return (self.source and (self.source.result["vcov"] or {}).get("clusters")) or {}


def journal_tables(subject: Subject, *, detailed: bool = False) -> list[Grid]:
    """One table, or several where the models do not fit side by side. `detailed` widens that of a lone model."""
    if subject.method == "compare" and not subject.is_grouped:
        models, total, things = _compared(subject), len(subject.request["fits"]), "models"
    elif subject.is_grouped:
        (models, total), things = _groups(subject), "groups"
    else:
        of_the_model = subject.method in (subject.origin.method, "bootstrap")
        heading = shortened(subject.model[0] or "") if of_the_model else ""
        model = Model(heading or "Estimate", subject.result["estimates"], _statistics(subject), subject)
        grid = _table([model])
        return [_with_details(grid, model, subject) if detailed else grid]
    grids = [_table(block) for block in page_widths(models)]
    grids[-1].notes += left_out(len(models), total, things)
    return grids


def _statistics(subject: Subject) -> Json:
    """A job on a fit, such as a bootstrap, has no `nobs` of its own, but carries the fit's sample."""
    sample = subject.result["sample"] if subject.origin is not subject else None
    return ({"nobs": sample["used"]} if sample else {}) | subject.result["statistics"]


def _compared(subject: Subject) -> list[Model]:
    comparison, models = subject.table("comparison"), []
    for job, summary in zip(subject.request["fits"][:MOST_MODELS], records(subject.table("models")), strict=False):
        label, fields = summary["label"], ["estimate", "std_error", "p_value"]
        own = comparison.select(["term", *(f"{field}[{label}]" for field in fields)]).rename_columns(["term", *fields])
        source = subject.other(job)
        statistics = summary | (_statistics(source) if source else {})
        estimates = [row for row in records(own) if row["estimate"] is not None]
        models.append(Model(label if subject.request.get("labels") else f"({label})", estimates, statistics, source))
    return models


def _groups(subject: Subject) -> tuple[list[Model], int]:
    table = subject.table("groups")
    statistics = {str(row[table.column_names[0]]): row for row in records(table.slice(0, MOST_MODELS))}
    groups = [(group, list(rows)) for group, rows in groupby(subject.result["estimates"], lambda row: row["group"])]
    models = [
        Model(wording.group_name(group), rows, statistics.get(str(group), {}), subject)
        for group, rows in groups[:MOST_MODELS]
    ]
    return models, table.num_rows


def _table(models: list[Model]) -> Grid:
    columns = [_by_term(model.estimates) for model in models]
    terms = list(dict.fromkeys(term for column in columns for term in column))
    body: list[Row] = []
    for term in terms[:MOST_TERMS]:
        rows = [column.get(term) for column in columns]
        body.append([numbers.cell(term[0]), *map(_estimate, rows)])
        if any(errors := [_error(row) for row in rows]):
            body.append(["", *errors])
    notes = [*_notes(models), *left_out(MOST_TERMS, len(terms), "terms")]
    return Grid("Estimates", ["", *(model.heading for model in models)], body, _particulars(models), notes)


def _by_term(estimates: list[Json]) -> dict[tuple[str, int], Json]:
    """A term that comes twice keeps both its rows."""
    seen: Counter[str] = Counter()
    keyed = {}
    for row in estimates:
        seen[row["term"]] += 1
        keyed[row["term"], seen[row["term"]]] = row
    return keyed


def _rounded(row: Json, field: str, stars: str = "", in_parentheses: bool = False) -> Cell:
    if row.get(field) is None:
        return numbers.ABSENT
    return Number(numbers.beside_error(row[field], row["estimate"], row.get("std_error")), stars, in_parentheses)


def _estimate(row: Json | None) -> Cell:
    return "" if row is None else _rounded(row, "estimate", numbers.stars(row.get("p_value")))


def _error(row: Json | None) -> Cell:
    return "" if row is None or row.get("std_error") is None else _rounded(row, "std_error", in_parentheses=True)


def _particulars(models: list[Model]) -> list[Row]:
    def row(name: Cell, of_source: Callable[[Subject], str]) -> Row:
        return [name, *(of_source(model.source) if model.source else _UNKNOWN for model in models)]

    differing: list[Row] = [
        row("Outcome", lambda source: shortened(source.model[0] or "")),
        ["Method", *(model.statistics.get("method", "") for model in models)],
        ["Standard errors", *(model.errors for model in models)],
    ]
    foot = [cells for cells in differing if len(set(cells[1:])) > 1]
    effects = dict.fromkeys(effect for model in models if model.source for effect in model.source.model[1])
    for effect in effects:
        has = (_UNKNOWN if not m.source else "Yes" if effect in m.source.model[1] else "No" for m in models)
        foot.append([f"{shortened(effect)} fixed effects", *has])
    for name in dict.fromkeys(name for model in models for name in model.clusters):
        counts = (model.clusters.get(name) for model in models)
        foot.append([f"Clusters of {shortened(name)}", *("" if n is None else numbers.count(n) for n in counts)])
    for name in FIT_STATISTICS:
        values, show = [m.statistics.get(name) for m in models], numbers.count if name == "nobs" else numbers.cell
        if any(value is not None for value in values):
            foot.append([wording.label(name), *("" if value is None else show(value) for value in values)])
    return foot


def _notes(models: list[Model]) -> list[str]:
    notes = []
    outcomes = {model.source and model.source.model[0] for model in models}
    if len(models) > 1 and len(outcomes) == 1 and (outcome := outcomes.pop()):
        notes.append(f"The outcome is {shortened(outcome)}.")
    if all(model.source and model.source.method == "bayes" for model in models):
        notes.append("Posterior means, with posterior standard deviations in parentheses.")
    elif _any_has(models, "std_error"):
        kinds = {model.errors for model in models}
        kind = kinds.pop() if len(kinds) == 1 else ""
        notes.append("Standard errors in parentheses" + (f": {kind}." if kind not in ("", _UNKNOWN) else "."))
    if _any_has(models, "p_value"):
        notes.append(_STARS)
    if any(model.source is None for model in models):
        notes.append(f"A job that has since been deleted shows {_UNKNOWN} for its particulars.")
    return notes


def _any_has(models: list[Model], field: str) -> bool:
    return any(row.get(field) is not None for model in models for row in model.estimates)


def _with_details(grid: Grid, model: Model, subject: Subject) -> Grid:
    """Each estimate's test and interval, to its right."""
    level, vcov = percent(subject.option("level")), subject.result["vcov"]
    statistic = "Statistic" if not vcov else "t" if vcov.get("df") or _any_has([model], "df") else "z"
    details: dict[str, tuple[str, Callable[[Json], Cell]]] = {
        "statistic": (statistic, lambda row: numbers.ratio(row["statistic"])),
        "p_value": ("p-value", lambda row: numbers.p_value(row["p_value"])),
        "conf_low": (f"{level} low", lambda row: _rounded(row, "conf_low")),
        "conf_high": (f"{level} high", lambda row: _rounded(row, "conf_high")),
    }
    shown = [detail for field, detail in details.items() if _any_has([model], field)]
    estimates = iter(model.estimates)
    for cells in grid.body:
        row = next(estimates) if cells[0] else None
        cells += [show(row) if row else "" for _, show in shown]
    for cells in grid.foot:
        cells += [""] * len(shown)
    grid.header += [heading for heading, _ in shown]
    return grid
