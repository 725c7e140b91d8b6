"""The results of many groups, gathered as tables and then joined into the job's one result."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from estimation.contract.groups.json_text import json_list
from estimation.contract.groups.keys import BY, KEYS, GroupKeys
from estimation.contract.model import MODELS, single_array
from estimation.contract.result import JSON_CELLS, Json, Result, plain, table_of_rows, warning_rows
from estimation.errors import Problem
from estimation.notices import Notice
from estimation.numerics.arrays import Indices

PLOTTED_GROUPS = 12
"""A grouped job's own plots show this many groups. Any other group's is drawn when it is asked for."""

SUMMARIES = "summaries"
"""In `Result.model`, a row for each group: its `vcov` and `df`, its rows `used` and dropped, its `state` or `error`."""

DROPPED = "dropped/"

_MOST_LISTED_GROUPS = 10_000
_GROUPS_LISTED_OF_MANY = 100
_OWN_TABLE = "table/"


class GroupResults:
    """Rows of several kinds, each with the number of its group. Pieces may be added in any order."""

    def __init__(self) -> None:
        self._pieces: dict[str, list[tuple[Indices, pa.Table]]] = defaultdict(list)

    def add(self, kind: str, groups: Indices | Sequence[int], rows: pa.Table) -> None:
        """`kind` is `estimates`, `tests`, `statistics`, `warnings`, `SUMMARIES` or `MODELS`."""
        self._pieces[kind].append((np.asarray(groups, np.int32), rows))

    def add_table(self, name: str, groups: Indices | Sequence[int], rows: pa.Table) -> None:
        self.add(_OWN_TABLE + name, groups, rows)

    def add_plots(self, group: int, plots: Mapping[str, Json]) -> None:
        texts = [orjson.dumps(plot, plain, orjson.OPT_NON_STR_KEYS) for plot in plots.values()]
        if texts:
            self.add("plots", [group] * len(texts), pa.table({"name": list(plots), "plot": texts}))

    def add_failure(self, groups: Indices | Sequence[int], problem: Problem) -> None:
        errors = pa.repeat(orjson.dumps(problem.args).decode(), len(groups))
        self.add(SUMMARIES, groups, pa.table({"error": errors}))

    def add_answers(self, answers: Mapping[int, Result | Problem]) -> None:
        lists: dict[str, list[tuple[int, Json]]] = defaultdict(list)
        for group, answer in answers.items():
            if isinstance(answer, Problem):
                self.add_failure([group], answer)
                continue
            own = {"estimates": answer.estimates, "tests": answer.tests, "statistics": [answer.statistics]}
            for kind, rows in (own | {SUMMARIES: [_summary(answer)]}).items():
                lists[kind] += [(group, row) for row in plain(rows)]
            if answer.warnings:
                notices = [plain(notice.as_json()) for notice in answer.warnings]
                self.add("warnings", [group] * len(notices), warning_rows(notices))
            for name, rows_of_table in answer.tables.items():
                self.add_table(name, [group] * rows_of_table.num_rows, rows_of_table)
            if answer.model:
                self.add(MODELS, [group], answer.model[MODELS].replace_schema_metadata())
            self.add_plots(group, answer.plots)
        for kind, numbered in lists.items():
            if numbered:
                self.add(kind, [group for group, _ in numbered], table_of_rows([row for _, row in numbered]))

    @property
    def groups(self) -> Indices:
        """Those that have a result or have failed."""
        return np.concatenate([np.empty(0, np.int32), *(groups for groups, _ in self._pieces[SUMMARIES])])

    @property
    def plotted(self) -> set[int]:
        return {group for groups, _ in self._pieces["plots"] for group in groups.tolist()}

    def packed(self) -> pa.Table:
        """As the one table that a part of a job gives."""
        kinds, streams = [kind for kind, pieces in self._pieces.items() if pieces], []
        for groups, rows in map(self._sorted, kinds):
            sink, numbered = pa.BufferOutputStream(), rows.append_column("", pa.array(groups))
            with pa.ipc.new_stream(sink, numbered.schema) as writer:
                writer.write_table(numbered)
            streams.append(sink.getvalue().to_pybytes())
        return pa.table({"kind": kinds, "rows": pa.array(streams, pa.large_binary())})

    def add_packed(self, packed: pa.Table) -> None:
        for kind, stream in zip(packed["kind"].to_pylist(), packed["rows"], strict=True):
            rows = pa.ipc.open_stream(stream.as_buffer()).read_all()
            self.add(kind, rows.columns[-1].to_numpy(), rows.select(range(rows.num_columns - 1)))

    def joined(self, keys: GroupKeys, sizes: Indices | None, dropped: Mapping[str, int]) -> Result:
        """`sizes` are the groups' rows where the job reads a dataset, and `dropped` the rows that are in no group."""
        summaries = self._sorted(SUMMARIES)[1]
        failed = self._warn_of_failures(keys, summaries)
        listed = keys.count if keys.count <= _MOST_LISTED_GROUPS else _GROUPS_LISTED_OF_MANY
        result = Result(vcov=_shared_vcov(summaries), state={BY: keys.by}, truncated=listed < keys.count)
        result.sample = _total_sample(summaries, dropped, 0 if sizes is None else int(sizes[failed].sum()))
        for kind in [kind for kind in self._pieces if kind.startswith(_OWN_TABLE)]:
            result.tables[kind.removeprefix(_OWN_TABLE)] = keys.labeled(*self._sorted(kind)[::-1])
        result.tables["groups"] = keys.labeled(*self._sorted("statistics")[::-1])
        for kind in ("estimates", "tests", "warnings"):
            groups, rows = self._sorted(kind)
            if kind == "warnings":
                rows, warned = _with_group_names(rows, keys, groups), len(np.unique(groups))
            labeled = keys.labeled(rows, groups)
            result.tables.setdefault(kind, labeled)
            shown = labeled.slice(0, np.searchsorted(groups, listed)).select(range(1 + rows.num_columns))
            result.encoded[kind] = json_list(shown, optional=("terms", "remedy"))
        result.statistics = {"groups": keys.count, "failed_groups": len(failed), "groups_with_warnings": warned}
        result.plots = self._panels(keys, keys.count - len(failed))
        result.model = {KEYS: keys.table, SUMMARIES: summaries} | self._models(keys.count)
        return result

    def complete_remedies(self, request: Json, job: str) -> None:
        def completed(text: str) -> bytes:
            return orjson.dumps(Notice("", "", remedy=orjson.loads(text)).completed(request, job).remedy)

        if self._pieces["warnings"]:
            groups, rows = self._sorted("warnings")
            remedies = single_array(rows["remedy"]).dictionary_encode()
            texts = pa.array(map(completed, remedies.dictionary.to_pylist()), pa.string()).take(remedies.indices)
            position = rows.column_names.index("remedy")
            self.add("warnings", groups, rows.set_column(position, rows.field(position), texts))

    def _sorted(self, kind: str) -> tuple[Indices, pa.Table]:
        """All rows of a kind in the order of their groups. The pieces are given up, to save memory."""
        pieces = self._pieces.pop(kind, [])
        if kind != "warnings":  # a group's warnings come in several pieces, whose order must stay
            pieces.sort(key=lambda piece: piece[0][0] if len(piece[0]) else 0)
        if not pieces:
            return np.empty(0, np.int32), warning_rows([]) if kind == "warnings" else table_of_rows([], kind)
        groups = np.concatenate([groups for groups, _ in pieces])
        rows = _concatenated([rows for _, rows in pieces], len(groups))
        if (groups[1:] >= groups[:-1]).all():
            return groups, rows.combine_chunks()
        order = np.argsort(groups, kind="stable")
        return groups[order], rows.take(order) if rows.num_columns else rows

    def _warn_of_failures(self, keys: GroupKeys, summaries: pa.Table) -> Indices:
        if "error" not in summaries.column_names:
            return np.empty(0, np.int64)
        errors = single_array(summaries["error"].drop_null()).dictionary_encode()
        problems = [Problem(*orjson.loads(text)) for text in errors.dictionary.to_pylist()]
        if len(errors) == keys.count:
            raise Problem(problems[0].code, f"Every group failed. The first is {keys.name(0)}: {problems[0].detail}")
        notices = [{"code": "group_failed", "message": f" failed ({each.code}): {each.detail}"} for each in problems]
        failed = np.flatnonzero(summaries["error"].is_valid())
        self.add("warnings", failed, warning_rows(notices).take(errors.indices))
        return failed

    def _models(self, count: int) -> dict[str, pa.Table]:
        if not self._pieces[MODELS]:
            return {}
        groups, rows = self._sorted(MODELS)
        if len(groups) < count:
            positions = np.full(count, -1)
            positions[groups] = np.arange(len(groups))
            rows = rows.take(pa.array(positions, mask=positions < 0))
        return {MODELS: rows}

    def _panels(self, keys: GroupKeys, fitted: int) -> dict[str, Json]:
        groups, rows = self._sorted("plots")
        plots: dict[str, list[tuple[str, Json]]] = defaultdict(list)
        for group, row in zip(groups.tolist(), rows.to_pylist(), strict=True):
            if len(plots[row["name"]]) < PLOTTED_GROUPS:
                plots[row["name"]].append((keys.name(group), orjson.loads(row["plot"])))
        return {name: _one_above_the_other(panels, fitted) for name, panels in plots.items()}


def _concatenated(tables: list[pa.Table], rows: int) -> pa.Table:
    """Columns that some tables lack are null there. A group whose statistics are empty has a row without columns."""
    if len(tables) == 1 and tables[0].num_rows == rows:
        return tables[0]
    if not any(table.num_columns for table in tables):
        return pa.table({"": pa.nulls(rows)}).select([])
    joined = pa.concat_tables(tables, promote_options="permissive")
    json_columns = {field.name for table in tables for field in table.schema if JSON_CELLS in (field.metadata or {})}
    for position, field in enumerate(joined.schema):
        if field.name in json_columns:
            joined = joined.set_column(position, field.with_metadata({JSON_CELLS: b"1"}), joined.column(position))
    return joined.unify_dictionaries()


def _summary(result: Result) -> Json:
    summary: Json = {"state": orjson.dumps(plain(result.state)).decode() if result.state else None}
    if result.vcov is not None:
        summary |= vcov_summary(result.vcov) | {"df": result.vcov.get("df")}
    if result.sample is not None:
        summary["used"] = result.sample["used"]
        summary |= {DROPPED + reason: count for reason, count in result.sample["dropped"].items()}
    return summary


def vcov_summary(vcov: Json) -> Json:
    """`df` has a column of its own, since it differs between groups that are otherwise alike."""
    return {"vcov": orjson.dumps(plain(vcov | ({"df": None} if "df" in vcov else {}))).decode()}


def whole_if_possible(number: float | None) -> float | None:
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _shared_vcov(summaries: pa.Table) -> Json | None:
    """What the groups' covariances have in common; null for what differs, such as their degrees of freedom."""
    if "vcov" not in summaries.column_names:
        return None
    known = summaries.select(["vcov", "df"]).filter(summaries["vcov"].is_valid())
    first, *others = map(orjson.loads, known["vcov"].unique().to_pylist())
    shared = {key: value if all(other.get(key) == value for other in others) else None for key, value in first.items()}
    degrees = known["df"].unique()
    return shared | ({"df": whole_if_possible(degrees[0].as_py())} if "df" in shared and len(degrees) == 1 else {})


def _total_sample(summaries: pa.Table, outside: Mapping[str, int], in_failed_groups: int) -> Json | None:
    if "used" not in summaries.column_names:
        return None
    dropped = Counter(outside)
    reasons = [name for name in summaries.column_names if name.startswith(DROPPED)]
    dropped.update({name.removeprefix(DROPPED): pc.sum(summaries[name]).as_py() or 0 for name in reasons})
    if in_failed_groups:
        dropped["group_failed"] = in_failed_groups
    used = pc.sum(summaries["used"]).as_py()
    return {"rows": used + dropped.total(), "used": used, "dropped": dict(dropped)}


def _with_group_names(warnings: pa.Table, keys: GroupKeys, groups: Indices) -> pa.Table:
    if not len(groups):
        return warnings
    separators = pc.if_else(pc.equal(warnings["code"], "group_failed"), "", ": ")
    messages = pc.binary_join_element_wise(keys.names(groups).cast(pa.string()), warnings["message"], separators)
    return warnings.set_column(warnings.column_names.index("message"), "message", messages)


def without_group_name(notices: Iterable[Notice], name: str) -> list[Notice]:
    return [replace(notice, message=notice.message.removeprefix(f"{name}: ")) for notice in notices]


def _one_above_the_other(plots: list[tuple[str, Json]], fitted: int) -> Json:
    """Each group's plot keeps its subtitle and legend, which speak of that group alone."""
    first = plots[0][1]
    whole = {"$schema": first["$schema"], "config": first["config"], "title": {"text": first["title"]["text"]}}
    if fitted > len(plots):
        whole["title"] = whole["title"] | {"subtitle": f"The first {len(plots)} of {fitted:,} groups"}
    panels = [
        {key: value for key, value in plot.items() if key not in whole}
        | {"title": plot["title"] | {"text": name, "fontSize": 12}}
        for name, plot in plots
    ]
    own_legends = dict.fromkeys(("color", "fill", "shape", "strokeDash"), "independent")
    return whole | {"vconcat": panels, "resolve": {"scale": own_legends}}
