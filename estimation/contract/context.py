"""A method's view of the world: datasets as frames, earlier jobs as fits, and a way to report progress."""

from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from estimation.contract.fit import Fit
from estimation.contract.host import Host
from estimation.contract.parts import Parts
from estimation.contract.request import DataRequest, Request, RequestReader
from estimation.contract.result import Result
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

    def frame(self, request: DataRequest) -> Frame:
        return self.given_frame or request.frame(self.host.table(request.dataset))

    def sample(self, request: DataRequest) -> Sample:
        frame = self.frame(request)
        return select(frame, request.needs(frame))

    def progress(self, done: int, total: int | None, stage: str) -> None:
        if not self.quiet:
            self.host.progress(done, total, stage)

    def request(self, job: str) -> Request:
        return self.methods.read(self.host.request(job))

    def result(self, job: str) -> Result:
        return self.host.job(job).result

    def fit(self, job: str, kind: type[Kind]) -> Kind:
        """Rebuild a job's fit from its dataset, which never changes. `Preview.fit` has made sure of the kind."""
        with collecting():
            fit = Context(self.host, self.methods, earlier=self.result(job), quiet=True).answer(self.request(job))
        assert isinstance(fit, kind)
        return fit

    def on(self, frame: Frame) -> "Context":
        """For running a request on this frame, without reporting progress."""
        return replace(self, given_frame=frame, earlier=None, quiet=True)

    def answer(self, request: Request) -> Answer:
        return self.methods.answer(request, self)
