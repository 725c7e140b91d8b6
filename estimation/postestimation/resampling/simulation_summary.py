"""What a Monte Carlo study keeps of each fit, and its summary over the replications."""

from collections.abc import Mapping, Sequence

import numpy as np
import orjson
import pyarrow as pa

from estimation.contract.inference import estimate_rows
from estimation.contract.result import Json, Result, keyed_table, table
from estimation.errors import Code, Problem, no_such, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.moments import centered
from estimation.postestimation.resampling.plots import study_plot
from estimation.postestimation.resampling.replications import warn_of_failures

_FIELDS = ("estimate", "std_error", "p_value", "conf_low", "conf_high")
_NOTES = b"estimand.study"

Key = tuple[str, str, str]
"""`estimates` or `tests`, the fit, and the term or the test."""

Failure = tuple[Code, str, int]
"""The code and detail of a fit's first failure, and how often it failed."""


class ReplicationLog:
    """A row for each estimate and test of each replication in one part."""

    def __init__(self) -> None:
        self._keys: dict[Key, int] = {}
        self._rows: list[list[float | None]] = []
        self._failures: list[tuple[str, Code, str]] = []
        self.fitted: set[str] = set()

    def record(self, replication: int, fit: str, result: Result) -> None:
        self.fitted.add(fit)
        for section, label, rows in (("estimates", "term", result.estimates), ("tests", "name", result.tests)):
            for row in rows:
                key = self._keys.setdefault((section, fit, row[label]), len(self._keys))
                self._rows.append([key, replication, *map(row.get, _FIELDS)])

    def fail(self, fit: str, problem: Problem) -> None:
        self._failures.append((fit, problem.code, problem.detail))

    @property
    def truth_keys(self) -> list[str]:
        return _truth_keys(list(self._keys))

    def table(self) -> pa.Table:
        notes = orjson.dumps({"keys": list(self._keys), "failures": self._failures})
        return pa.table({"value": np.array(self._rows, float).ravel()}, metadata={_NOTES: notes})


def summarize(
    tables: Sequence[pa.Table], fits: list[str], replications: int, truth: Mapping[str, float], level: float
) -> Result:
    records, failures = _gather(tables, replications)
    for fit in fits:
        if fit in failures and failures[fit][2] == replications:
            code, detail, _ = failures[fit]
            raise Problem(code, f"The fit {quoted([fit])} failed in every replication. The first: {detail}")
    if unknown := [key for key in truth if key not in _truth_keys(list(records))]:
        raise Problem("unknown_term", no_such('term for "truth" is', unknown[0], _truth_keys(list(records))))

    result, draws, tests = Result(statistics={"replications": replications}), {}, {}
    for (section, fit, term), values in sorted(records.items(), key=lambda item: fits.index(item[0][1])):
        name = f"{fit}/{term}"
        if section == "tests":
            tests[name] = _rejection_rate(values[:, 2], level)
            continue
        draws[name] = values[:, 0]
        result.estimates.append(_summary(name, values, truth.get(name, truth.get(term)), level))
    for fit in fits:
        failed = max((row["failed"] for row in result.estimates if row["term"].startswith(f"{fit}/")), default=0)
        reason, count = failures[fit][1:] if fit in failures else ("a term was missing from the fit.", 0)
        warn_of_failures(max(failed, count), replications, f"replications of {quoted([fit])}", reason)
    if lacking := [
        row["term"] for row in result.estimates if np.isnan([row["mean_std_error"], row["rejection_rate"]]).any()
    ]:
        warn("no_inference", f"The fits give {quoted(lacking)} no standard error or no p-value to summarize.", lacking)
    if fixed := [row["term"] for row in result.estimates if row["sd"] == 0]:
        warn("zero_variance", f"{quoted(fixed)} is the same in every replication, so its mean has no test.", fixed)

    result.tables["tests"] = table(
        {"test": pa.array(list(tests), pa.string()), "rejection_rate": np.array([*tests.values()])}
    )
    matrix = np.array([*draws.values()]).reshape(-1, replications).T
    result.tables["draws"] = keyed_table({"replication": np.arange(replications) + 1}, list(draws), matrix)
    if draws:
        result.plots["histogram"] = study_plot(result.estimates, matrix)
    return result


def _truth_keys(keys: list[Key]) -> list[str]:
    return [name for section, fit, term in keys if section == "estimates" for name in (term, f"{fit}/{term}")]


def _gather(tables: Sequence[pa.Table], replications: int) -> tuple[dict[Key, Matrix], dict[str, Failure]]:
    """For each key a row of `_FIELDS` for every replication, NaN where it is absent; and each fit's failures."""
    records: dict[Key, Matrix] = {}
    failures: dict[str, Failure] = {}
    for part in tables:
        notes, rows = orjson.loads(part.schema.metadata[_NOTES]), part["value"].to_numpy().reshape(-1, 2 + len(_FIELDS))
        for fit, code, detail in notes["failures"]:
            code, detail, count = failures.get(fit, (code, detail, 0))
            failures[fit] = (code, detail, count + 1)
        for number, key in enumerate(map(tuple, notes["keys"])):
            if key not in records:
                records[key] = np.full((replications, len(_FIELDS)), np.nan)
            own = rows[rows[:, 0] == number]
            records[key][own[:, 1].astype(int)] = own[:, 2:]
    return records, failures


def _summary(name: str, values: Matrix, truth: float | None, level: float) -> Json:
    estimates, std_errors, p_values, lows, highs = values[np.isfinite(values[:, 0])].T
    count = len(estimates)
    mean, deviations = centered(estimates) if count else (np.nan, estimates)
    sd = np.linalg.norm(deviations) / np.sqrt(count - 1) if count > 1 else np.nan
    q1, median, q3 = np.quantile(estimates, [0.25, 0.5, 0.75]) if count else [np.nan] * 3
    (row,) = estimate_rows([name], [mean], [sd / np.sqrt(count)], None, level)
    row |= {"mean": mean, "sd": sd, "median": median, "iqr": q3 - q1, "mean_std_error": _mean(std_errors)}
    row |= {"rejection_rate": _rejection_rate(p_values, level), "failed": len(values) - count}
    if truth is not None:
        covers = np.where(np.isnan(lows + highs), np.nan, (lows <= truth) & (truth <= highs))
        row |= {"truth": truth, "bias": mean - truth, "rmse": np.sqrt(_mean((estimates - truth) ** 2))}
        row["coverage"] = _mean(covers)
    return row


def _rejection_rate(p_values: Vector, level: float) -> float:
    return _mean((p_values[~np.isnan(p_values)] < round(1 - level, 15)).astype(float))


def _mean(values: Vector) -> float:
    """Of the values that exist."""
    present = values[~np.isnan(values)]
    return float(present.mean()) if len(present) else np.nan
