"""`simulate`: a Monte Carlo study, which draws a table many times and runs the same fits on each.

The summaries follow Morris, White and Crowther (2019). R: `rsimsum::simsum`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.answer import respond
from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts, random_stream
from estimation.contract.request import DataRequest, Expression, Preview, Request, RequestReader, Seed
from estimation.contract.result import Json, Result
from estimation.errors import Problem, no_such, quoted
from estimation.limits import require_memory
from estimation.postestimation.resampling.replications import Replications, Schedule, require_replications
from estimation.postestimation.resampling.simulation_summary import ReplicationLog, summarize
from estimation.postestimation.resampling.table_generator import TableGenerator

_SIMULATED = "simulated"
_PILOT_REPLICATIONS = 50


class SimulateRequest(Request):
    estimates_are = "Mean"
    method: Literal["simulate"]
    n: int = Field(ge=1, lt=2**31, description="The rows in each table. The column `t` counts them from 1.")
    replications: Replications = 1_000
    groups: int | None = Field(
        None, ge=1, description="Adds the column `group`, which cuts the rows into this many runs."
    )
    panel: bool = Field(False, description="With groups: each is an entity, in which `t` and `ar()` start anew.")
    variables: dict[str, Expression] = Field(description="Columns, computed in order; `rnorm()` and the like draw.")
    fits: dict[str, Json] = Field(min_length=1, max_length=100, description="Requests without a dataset, by name.")
    truth: dict[str, float] = Field(default_factory=dict, description="True values, by `TERM` or by `FIT/TERM`.")
    seed: Seed = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.panel and self.groups is None:
            raise ValueError('"panel" needs "groups"')
        if (self.groups or 0) > self.n:
            raise ValueError('there are more "groups" than rows')
        if taken := {"t", *["group"] * bool(self.groups)} & set(self.variables):
            raise ValueError(f"the study makes the column {quoted(sorted(taken))} itself. Name the variable otherwise")
        if any("/" in name for name in self.fits):
            raise ValueError('the name of a fit cannot contain "/", which separates it from its terms')
        return self

    def generator(self, rows: int) -> TableGenerator:
        return TableGenerator(rows, self.groups, self.panel, self.variables)

    def requests(self, methods: RequestReader) -> dict[str, DataRequest]:
        """The fits, with the study's index and level."""
        requests = {}
        for name, body in self.fits.items():
            kind = methods.request_kind(str(body.get("method")))
            if kind is not None and not issubclass(kind, DataRequest):
                raise Problem(
                    "invalid_request",
                    f"The fit {quoted([name])} must read a dataset, unlike {quoted([body['method']])}.",
                )
            if own := [field for field in ("dataset", "by", "level") if field in body]:
                raise Problem("invalid_request", f"The fit {quoted([name])} cannot have a {quoted(own)} of its own.")
            shared = {"dataset": _SIMULATED, "level": self.level, "index": self.generator(0).index}
            request = methods.read(shared | body)
            assert isinstance(request, DataRequest)
            requests[name] = request
        return requests

    def check(self, preview: Preview) -> None:
        require_replications(self.replications)
        require_memory(4 * self.n * (len(self.variables) + 2), "a simulated table")
        simulated = _SimulatedPreview(preview.catalog, preview.methods, empty=self.generator(0).draw(random_stream(0)))
        for request in self.requests(preview.methods).values():
            request.check(simulated)


@dataclass(kw_only=True)
class _SimulatedPreview(Preview):
    empty: pa.Table

    def table(self, dataset: str) -> pa.Table:
        return self.empty


@method(
    summary="A Monte Carlo study: the bias, spread, coverage and rejection rates of fits on random tables.",
    example=Example(
        {
            "method": "simulate",
            "n": 100,
            "replications": 200,
            "variables": {"x": "rnorm()", "y": "1 + 2 * x + rnorm(sd = exp(x))"},
            "fits": {
                "classical": {"method": "ols", "formula": "y ~ x"},
                "robust": {"method": "ols", "formula": "y ~ x", "vcov": "hc3"},
            },
            "truth": {"Intercept": 1, "x": 2},
            "seed": 1,
        }
    ),
)
def simulate(request: SimulateRequest, context: Context) -> Parts:
    generator, fits = request.generator(request.n), request.requests(context.methods)
    schedule = Schedule(request.replications, request.seed or 0, 1, len(fits) * (2e-3 + 1e-6 * request.n))

    def replicate(log: ReplicationLog, number: int) -> None:
        random = random_stream(schedule.seed, number)
        table = generator.draw(random)
        for name, fit in fits.items():
            if getattr(fit, "seed", 0) is None:
                fit = fit.model_copy(update={"seed": int(random.integers(2**31))})
            try:
                answer = respond(fit, context.on(fit.frame(table)))
                log.record(number, name, answer.run_all() if isinstance(answer, Parts) else answer)
            except Problem as problem:
                if problem.code == "limit_exceeded":
                    raise
                log.fail(name, problem)

    def run(part: int, advance: Advance) -> pa.Table:
        log = ReplicationLog()
        for done, batch in enumerate(schedule.batches(part), 1):
            replicate(log, batch.first)
            advance(done)
        return log.table()

    def combine(tables: Sequence[pa.Table]) -> Result:
        return summarize(tables, list(fits), request.replications, request.truth, request.level)

    pilot, unmatched = ReplicationLog(), list(request.truth)
    for number in range(min(request.replications, _PILOT_REPLICATIONS)):
        if unmatched:
            replicate(pilot, number)
            unmatched = [key for key in unmatched if key not in pilot.truth_keys]
    if unmatched and len(pilot.fitted) == len(fits):
        raise Problem("unknown_term", no_such('term for "truth" is', unmatched[0], pilot.truth_keys))
    return Parts("replications", schedule.sizes, run, combine)
