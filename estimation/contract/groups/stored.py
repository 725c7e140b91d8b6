"""One group of a stored job, read back as the result that it would have had alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from estimation.contract.groups.keys import BY, KEYS, GroupKeys
from estimation.contract.groups.results import DROPPED, SUMMARIES, whole_if_possible, without_group_name
from estimation.contract.model import single_array
from estimation.contract.result import Json, Result, envelope_tables, rows_of, spare_name
from estimation.errors import Problem
from estimation.notices import Notice
from estimation.numerics.arrays import Indices


class StoredGroups:
    """`stored` is the job's `Result.model`."""

    def __init__(self, result: Result, stored: Mapping[str, pa.Table]) -> None:
        self._result, self._stored = result, stored
        self.keys = GroupKeys(stored[KEYS])
        self._indexed: dict[str, tuple[pa.Table, Indices]] = {}

    def result(self, group: int) -> Result:
        """Raises the group's own problem if it failed."""
        (summary,) = self._summaries.slice(group, 1).to_pylist()
        if summary.get("error"):
            code, detail = orjson.loads(summary["error"])
            raise Problem(code, f"Its fit failed. {detail}")
        envelope: Json = {kind: rows_of(self.rows(kind, group)) for kind in ("estimates", "tests", "warnings")}
        envelope |= {"statistics": (rows_of(self.rows("groups", group)) or [{}])[0], "sample": _sample(summary)}
        vcov = orjson.loads(summary.get("vcov") or "null")
        envelope["vcov"] = vcov and vcov | ({"df": whole_if_possible(summary["df"])} if "df" in vcov else {})
        state = orjson.loads(summary.get("state") or "{}")
        result = Result.from_stored(envelope, state, _GroupTables(self, group, list(self._result.tables)))
        result.warnings = without_group_name(result.warnings, self.keys.name(group))
        return result

    def table(self, name: str) -> tuple[pa.Table, Indices]:
        """A table without the columns that name the group, and the row at which each group starts."""
        if name not in self._indexed:
            is_stored = name in self._result.tables
            table = self._result.tables[name] if is_stored else envelope_tables(self._result.envelope())[name]
            groups = np.empty(0, np.int64)
            if table.num_rows and "group" in table.column_names:
                groups = pc.index_in(table["group"], value_set=self.keys.cells).to_numpy()
            starts = np.searchsorted(groups, np.arange(self.keys.count + 1))
            has_by_columns = is_stored and BY in self._result.state  # the first release wrote none
            self._indexed[name] = self.keys.unlabeled(table, has_by_columns), starts
        return self._indexed[name]

    def rows(self, name: str, group: int) -> pa.Table:
        table, starts = self.table(name)
        return table.slice(starts[group], starts[group + 1] - starts[group])

    def load_warnings(self) -> int:
        """Read now what `warnings_of` needs, and give its size in bytes."""
        return self.table("warnings")[0].nbytes

    def warnings_of(self, groups: Indices) -> list[Notice]:
        """One warning for each code that any of these groups has: that of the first, with a count of the others."""
        table, starts = self.table("warnings")
        groups = np.unique(groups[starts[groups + 1] > starts[groups]])
        if not len(groups):
            return []
        counts = starts[groups + 1] - starts[groups]
        rows = np.repeat(starts[groups] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        codes = single_array(table["code"].take(rows)).dictionary_encode().indices.to_numpy()
        firsts, totals = np.unique(codes, return_index=True, return_counts=True)[1:]
        notices = map(Notice.from_json, rows_of(table.take(rows[firsts])))
        return [
            replace(notice, message=f"{notice.message} {total - 1:,} more of these groups have this warning.")
            if total > 1
            else notice
            for notice, total in zip(notices, totals, strict=True)
        ]

    @cached_property
    def _summaries(self) -> pa.Table:
        return self._stored[SUMMARIES]


def _sample(summary: Json) -> Json | None:
    if summary.get("used") is None:
        return None
    dropped = {name.removeprefix(DROPPED): count or 0 for name, count in summary.items() if name.startswith(DROPPED)}
    return {"rows": summary["used"] + sum(dropped.values()), "used": summary["used"], "dropped": dropped}


class _GroupTables(Mapping[str, pa.Table]):
    """A group's rows of each table, cut out when they are asked for."""

    def __init__(self, job: StoredGroups, group: int, names: list[str]) -> None:
        self._job, self._group = job, group
        self._names = [name for name in names if name not in ("groups", "estimates", "tests", "warnings")]

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self._names:
            raise KeyError(name)
        rows = self._job.rows(name, self._group)
        if "group.1" in rows.column_names:
            rows = rows.rename_columns({"group.1": "group"})
        # These two have a column for each term of any group.
        if name == "vcov":
            terms = rows["term"].to_pylist()
            return rows.select(
                ["term", *(spare_name(term, {"term", *terms}) if term == "term" else term for term in terms)]
            )
        if name == "draws":
            return rows.select([j for j, column in enumerate(rows.columns) if column.null_count < len(column)])
        return rows

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
