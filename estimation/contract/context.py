"""A method's view of the world: datasets as frames, earlier jobs as fits, and a way to report progress."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from estimation.contract.earlier_jobs import EarlierJobs
from estimation.contract.fit import Fit
from estimation.contract.host import Host
from estimation.contract.model import StoredModel
from estimation.contract.parts import Parts
from estimation.contract.request import DataRequest, Request, RequestReader
from estimation.contract.result import Json, Result
from estimation.design.frame import Frame
from estimation.design.sample import Sample, select
from estimation.notices import collecting

Kind = TypeVar("Kind", bound=Fit)
Answer = Result | Fit | Parts


class Methods(RequestReader, Protocol):
    """The registry, as a running method sees it."""

    def answer(self, request: Request, context: "Context") -> Answer: ...


@dataclass(frozen=True)
class Context:
    host: Host
    methods: Methods
    given_frame: Frame | None = None
    """Stands for the request's dataset: one group of it, or a simulated table."""
    earlier: Result | None = None
    """The stored result, where a fit is being rebuilt. An iterative method starts from its estimates."""
    quiet: bool = False
    group: Json | None = None
    """Under `by`, the values of the group at hand. Earlier jobs are then seen as that group alone."""
    given_jobs: EarlierJobs | None = None
    shared: dict[Any, Any] = field(default_factory=dict)
    """For what all groups of a job would otherwise compute alike, such as the rows of a second dataset."""

    @cached_property
    def jobs(self) -> EarlierJobs:
        """Earlier jobs as they were stored, with all their groups."""
        return self.given_jobs or EarlierJobs(self.host, self.methods)

    def frame(self, request: DataRequest) -> Frame:
        return self.given_frame or request.frame(self.host.table(request.dataset))

    def sample(self, request: DataRequest) -> Sample:
        frame = self.frame(request)
        return select(frame, request.needs(frame))

    def progress(self, done: int, total: int | None, stage: str) -> None:
        if not self.quiet:
            self.host.progress(done, total, stage)

    def request(self, job: str) -> Request:
        return self.jobs.request(job)

    def result(self, job: str) -> Result:
        group = self._group_number(job)
        return self.jobs.result(job) if group is None else self.jobs.groups(job).result(group)

    def model(self, job: str) -> StoredModel:
        """The stored model of a job whose method gives a `Fit`. This needs no dataset, and refits nothing."""
        group, models = self._group_number(job), self.jobs.models(job)
        if group is not None and models.structures[group] < 0:
            self.result(job)  # raises the problem on which the group failed
        return models.of(group or 0)

    def fit(self, job: str, kind: type[Kind]) -> Kind:
        """Rebuild a job's fit from its dataset, which never changes. `Preview.fit` has made sure of the kind."""
        group, earlier = self._group_number(job), self.result(job)
        frame = None if group is None else self.jobs.rows(job).frame(group)
        with collecting():
            fit = replace(self, given_frame=frame, earlier=earlier, quiet=True).answer(self.request(job))
        assert isinstance(fit, kind)
        return fit

    def on(self, frame: Frame) -> "Context":
        """For running a request on this frame, without reporting progress."""
        return replace(self, given_frame=frame, earlier=None, quiet=True)

    def answer(self, request: Request) -> Answer:
        return self.methods.answer(request, self)

    def is_of_all_groups(self, job: str) -> bool:
        """Whether the job ran with `by`, and the running method sees all its groups at once."""
        return self.group is None and self.jobs.by(job) is not None

    def _group_number(self, job: str) -> int | None:
        if self.group is None or self.jobs.by(job) is None:
            return None
        return self.jobs.groups(job).keys.number(self.group)
