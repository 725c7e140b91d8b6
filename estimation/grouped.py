"""`by`: a request run once for each group of rows, and the results laid end to end."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import orjson
import pyarrow as pa

from estimation.contract.answer import respond
from estimation.contract.context import Context
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import DataRequest
from estimation.contract.result import JSON_CELLS, Json, Result, plain, spare_name, table
from estimation.design.sample import Sample, rows_where
from estimation.errors import Problem
from estimation.language.column import any_missing, label_text
from estimation.language.tree import Name
from estimation.limits import require_within
from estimation.notices import Notice
from estimation.numerics.groups import Groups

_MOST_PLOTTED_GROUPS = 12
_FAILURE = b"estimand.failure"


@dataclass
class _Group:
    values: Json
    rows: int
    answer: Result | Parts | Problem

    @property
    def name(self) -> str:
        return ", ".join(f"{column} = {label_text(value)}" for column, value in self.values.items())


def respond_by_groups(request: DataRequest, context: Context) -> Result | Parts:
    names, frame = request.by or [], context.frame(request)
    sample = rows_where(frame)
    sample = sample.without(any_missing(*(frame[name].take(sample.selection) for name in names)), "missing")
    for name in names:
        sample = sample.without(frame[name].take(sample.selection).non_finite(), "non_finite")
    grouping = reduce(Groups.cross, (sample.require_rows().levels(Name.of(name))[0] for name in names))
    require_within("max_groups", grouping.count, 'groups in "by"')
    labels = [frame[name].take(sample.rows[grouping.first_rows]).labels() for name in names]
    groups = []
    for number, positions in enumerate(np.split(grouping.order, grouping.starts[1:-1])):
        context.progress(number, grouping.count, "groups")
        answer: Result | Parts | Problem
        try:
            answer = respond(request, context.on(frame.restricted(sample.rows[positions])))
        except Problem as problem:
            answer = problem
        groups.append(
            _Group({name: each[number] for name, each in zip(names, labels, strict=True)}, len(positions), answer)
        )
    return _all_parts(groups, sample) if any(isinstance(g.answer, Parts) for g in groups) else _joined(groups, sample)


def _all_parts(groups: list[_Group], sample: Sample) -> Parts:
    """The parts of every group as those of one job. A part that is refused fails its own group alone."""
    split = {position: group.answer for position, group in enumerate(groups) if isinstance(group.answer, Parts)}
    places = [(position, number) for position, parts in split.items() for number in range(len(parts.sizes))]

    def run(number: int, advance: Advance) -> pa.Table:
        position, own_number = places[number]
        try:
            return split[position].run(own_number, advance)
        except Problem as problem:
            return pa.table({"failed": [True]}, metadata={_FAILURE: orjson.dumps(problem.args)})

    def combine(tables: Sequence[pa.Table]) -> Result:
        remaining = iter(tables)
        for position, parts in split.items():
            own = [next(remaining) for _ in parts.sizes]
            failures = [notes[_FAILURE] for each in own if _FAILURE in (notes := each.schema.metadata or {})]
            try:
                groups[position].answer = Problem(*orjson.loads(failures[0])) if failures else parts.combine(own)
            except Problem as problem:
                groups[position].answer = problem
        return _joined(groups, sample)

    sizes = [size for parts in split.values() for size in parts.sizes]
    return Parts(next(iter(split.values())).stage, sizes, run, combine)


def _joined(groups: list[_Group], sample: Sample) -> Result:
    fitted = [(group, group.answer) for group in groups if isinstance(group.answer, Result)]
    if not fitted and isinstance(first := groups[0].answer, Problem):
        raise Problem(first.code, f"Every group failed. The first is {groups[0].name}: {first.detail}")
    joined = Result(sample=_total_sample(groups, sample), vcov=_shared([result.vcov for _, result in fitted]))
    for group in groups:
        if isinstance(group.answer, Problem):
            joined.warnings.append(
                Notice("group_failed", f"{group.name} failed ({group.answer.code}): {group.answer.detail}")
            )
        elif isinstance(result := group.answer, Result):
            joined.estimates += [{"group": group.values} | row for row in result.estimates]
            joined.tests += [{"group": group.values} | row for row in result.tests]
            joined.warnings += [
                replace(notice, message=f"{group.name}: {notice.message}") for notice in result.warnings
            ]
    for name in dict.fromkeys(name for _, result in fitted for name in result.tables):
        joined.tables[name] = _stacked(
            [(group, result.tables[name]) for group, result in fitted if name in result.tables]
        )
    statistics = [
        (group, table({name: [value] for name, value in result.statistics.items()})) for group, result in fitted
    ]
    joined.tables["groups"] = _stacked(statistics)
    for name in dict.fromkeys(name for _, result in fitted for name in result.plots):
        joined.plots[name] = _panels([(group, result.plots[name]) for group, result in fitted if name in result.plots])
    return joined


def _total_sample(groups: list[_Group], sample: Sample) -> Json:
    dropped = Counter(sample.dropped)
    for group in groups:
        if isinstance(group.answer, Problem):
            dropped["group_failed"] += group.rows
        elif isinstance(group.answer, Result) and group.answer.sample:
            dropped.update(group.answer.sample["dropped"])
    return {"rows": sample.frame.rows, "used": sample.frame.rows - dropped.total(), "dropped": dict(dropped)}


def _shared(summaries: list[Json | None]) -> Json | None:
    """What the groups' covariances have in common; null for what differs, such as their degrees of freedom."""
    first, *others = [summary for summary in summaries if summary] or [{}]
    return {
        key: value if all(other.get(key) == value for other in others) else None for key, value in first.items()
    } or None


def _stacked(tables: list[tuple[_Group, pa.Table]]) -> pa.Table:
    cells = [orjson.dumps(plain(group.values)).decode() for group, _ in tables]
    owners = np.repeat(np.arange(len(tables)), [each.num_rows for _, each in tables])
    stacked = pa.concat_tables([each for _, each in tables], promote_options="permissive")
    if "group" in stacked.column_names:
        stacked = stacked.rename_columns({"group": spare_name("group", stacked.column_names)})
    key = pa.field("group", pa.string(), metadata={JSON_CELLS: b"1"})
    return stacked.add_column(0, key, pa.array(cells).take(owners))


def _panels(plots: list[tuple[_Group, Json]]) -> Json:
    """The groups' plots one above the other. Each keeps its subtitle and legend, which speak of that group alone."""
    first = plots[0][1]
    whole = {"$schema": first["$schema"], "config": first["config"], "title": {"text": first["title"]["text"]}}
    if len(plots) > _MOST_PLOTTED_GROUPS:
        whole["title"] = whole["title"] | {"subtitle": f"The first {_MOST_PLOTTED_GROUPS} of {len(plots):,} groups"}
    panels = [
        {key: value for key, value in plot.items() if key not in whole}
        | {"title": plot["title"] | {"text": group.name, "fontSize": 12}}
        for group, plot in plots[:_MOST_PLOTTED_GROUPS]
    ]
    own_legends = dict.fromkeys(("color", "fill", "shape", "strokeDash"), "independent")
    return whole | {"vconcat": panels, "resolve": {"scale": own_legends}}
