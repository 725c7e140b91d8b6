"""`by`: a request run once for each group of rows, or for each group of a grouped fit.

A method with a batch function fits most groups at once. The remaining groups, and all groups of other methods, are run
one by one in parts, which any worker may take.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
import orjson
import pyarrow as pa

from estimation.contract.answer import respond
from estimation.contract.context import Context
from estimation.contract.groups.keys import GroupKeys
from estimation.contract.groups.results import PLOTTED_GROUPS, GroupResults
from estimation.contract.groups.rows import GroupedRows
from estimation.contract.method import Method
from estimation.contract.model import MODELS, with_training
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import DataRequest, Request
from estimation.contract.result import Json, Result
from estimation.errors import Problem, quoted
from estimation.numerics.arrays import Indices
from estimation.plots.charts import skipping_plots

_FEWEST_PARTS, _MOST_PARTS, _GROUPS_TO_A_PART = 16, 1_000, 250
_MOST_LEFT_BY_A_BATCH = 16
"""So few groups take less time than handing them out as parts would."""

_FAILURE = b"estimand.failure"


class Grouping(ABC):
    """The groups of one request."""

    keys: GroupKeys

    def __init__(self, request: Request, context: Context) -> None:
        self.request, self.context = request, context

    @abstractmethod
    def context_of(self, group: int) -> Context: ...

    @abstractmethod
    def join(self, results: GroupResults) -> Result: ...

    def answer(self, group: int) -> Result | Parts | Problem:
        try:
            return respond(self.request, self.context_of(group), with_model=True)
        except Problem as problem:
            return problem

    def finished_answer(self, group: int) -> Result | Problem:
        try:
            return answer.run_all() if isinstance(answer := self.answer(group), Parts) else answer
        except Problem as problem:
            return problem


class _GroupsOfRows(Grouping):
    def __init__(self, request: DataRequest, context: Context) -> None:
        super().__init__(request, context)
        self.frame = context.frame(request)
        request.needs(self.frame).check(self.frame)
        self.rows = GroupedRows.of(self.frame)
        self.keys = self.rows.keys

    def context_of(self, group: int) -> Context:
        return replace(self.context.on(self.rows.frame(group)), group=self.keys.values(group))

    def join(self, results: GroupResults) -> Result:
        result = results.joined(self.keys, self.rows.groups.sizes, self.rows.sample.dropped)
        if MODELS in result.model:
            result.model = {**result.model, MODELS: with_training(result.model[MODELS], self.frame)}
        return result


class _GroupsOfFits(Grouping):
    def __init__(self, request: Request, context: Context, jobs: list[str]) -> None:
        super().__init__(request, context)
        by = context.jobs.by(jobs[0])
        if any(context.jobs.by(job) != by for job in jobs):
            raise Problem("not_comparable", f'Some of the jobs {quoted(jobs)} ran with another "by", or with none.')
        self.keys = context.jobs.groups(jobs[0]).keys
        if not all(context.jobs.groups(job).keys.cells.equals(self.keys.cells) for job in jobs[1:]):
            raise Problem("not_comparable", f'The jobs {quoted(jobs)} have different groups. Give them one "where".')

    def context_of(self, group: int) -> Context:
        return replace(self.context, group=self.keys.values(group), quiet=True)

    def join(self, results: GroupResults) -> Result:
        return results.joined(self.keys, None, {})


def grouping_of(request: Request, context: Context) -> Grouping | None:
    """None for a request that runs just once."""
    if isinstance(request, DataRequest):
        return _GroupsOfRows(request, context) if request.by else None
    jobs = [] if request.handles_groups else request.earlier_jobs()
    return _GroupsOfFits(request, context, jobs) if any(map(context.jobs.by, jobs)) else None


def respond_by_groups(grouping: Grouping, method: Method, body: Json) -> Result | Parts:
    """`body` is the request as it was sent, from which the warnings' remedies are completed."""
    results, count = GroupResults(), grouping.keys.count

    def finish() -> Result:
        results.complete_remedies(body, grouping.context.host.job_id)
        return grouping.join(results)

    if Parts in (method.answer, *get_args(method.answer)) and count <= _FEWEST_PARTS:
        return _parts_of_each_group(grouping, results, finish)
    if method.batch is not None and isinstance(grouping, _GroupsOfRows):
        with np.errstate(all="ignore"):
            method.batch(grouping.request, grouping.rows, results)
    is_left = np.ones(count, bool)
    is_left[results.groups] = False
    for group in set(results.groups[results.groups < PLOTTED_GROUPS].tolist()) - results.plotted:
        if isinstance(answer := grouping.finished_answer(group), Result):
            results.add_plots(group, answer.plots)
    left = np.flatnonzero(is_left)
    if len(left) <= (1 if len(left) == count else _MOST_LEFT_BY_A_BATCH):
        _run(grouping, left, results, lambda done, stage=None: None)
        return finish()
    parts = min(len(left), np.clip(len(left) // _GROUPS_TO_A_PART, _FEWEST_PARTS, _MOST_PARTS))
    shares = np.array_split(left, parts)

    def run(number: int, advance: Advance) -> pa.Table:
        _run(grouping, shares[number], own := GroupResults(), advance)
        return own.packed()

    def combine(tables: Sequence[pa.Table]) -> Result:
        for table in tables:
            results.add_packed(table)
        return finish()

    return Parts("groups", [len(share) for share in shares], run, combine)


def _run(grouping: Grouping, groups: Indices, results: GroupResults, advance: Advance) -> None:
    """A part keeps the plots of the job's first groups, and of its own first, in case those all fail."""
    answers: dict[int, Result | Problem] = {}
    has_plots = False
    for done, group in enumerate(groups.tolist()):
        advance(done)
        is_plotted = group < PLOTTED_GROUPS or not has_plots
        with skipping_plots(not is_plotted):
            answer = answers[group] = grouping.finished_answer(group)
        if isinstance(answer, Result):
            answer.plots, has_plots = answer.plots if is_plotted else {}, True
    results.add_answers(answers)


def _parts_of_each_group(grouping: Grouping, results: GroupResults, finish: Callable[[], Result]) -> Result | Parts:
    """With few groups and long work, the groups' own parts are the job's. A refused one fails its group alone."""
    first = {group: grouping.answer(group) for group in range(grouping.keys.count)}
    split = {group: answer for group, answer in first.items() if isinstance(answer, Parts)}
    answers = {group: answer for group, answer in first.items() if not isinstance(answer, Parts)}
    places = [(group, number) for group, parts in split.items() for number in range(len(parts.sizes))]

    def run(number: int, advance: Advance) -> pa.Table:
        group, own_number = places[number]
        try:
            return split[group].run(own_number, advance)
        except Problem as problem:
            return pa.table({"failed": [True]}, metadata={_FAILURE: orjson.dumps(problem.args)})

    def combine(tables: Sequence[pa.Table]) -> Result:
        remaining = iter(tables)
        for group, parts in split.items():
            own = [next(remaining) for _ in parts.sizes]
            failures = [notes[_FAILURE] for each in own if _FAILURE in (notes := each.schema.metadata or {})]
            try:
                answers[group] = Problem(*orjson.loads(failures[0])) if failures else parts.combine(own)
            except Problem as problem:
                answers[group] = problem
        results.add_answers(dict(sorted(answers.items())))
        return finish()

    if not split:
        return combine([])
    sizes = [size for parts in split.values() for size in parts.sizes]
    return Parts(next(iter(split.values())).stage, sizes, run, combine)
