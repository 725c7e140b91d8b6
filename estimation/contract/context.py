"""A method's view of the world: datasets as frames, earlier jobs as fits, and a way to report progress."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pyarrow as pa

from estimation.contract.fit import Fit
from estimation.contract.host import Catalog, Host
from estimation.contract.method import Answer, Method
from estimation.contract.request import DataRequest, Request
from estimation.contract.result import Result
from estimation.design.frame import Frame
from estimation.design.sample import Sample, select
from estimation.errors import Problem, no_such
from estimation.notices import collecting

Kind = TypeVar("Kind", bound=Fit)


def read_request(body: Any, methods: Mapping[str, Method]) -> Request:
    if not isinstance(body, dict) or not isinstance(body.get("method"), str):
        raise Problem("invalid_request", 'A request is a JSON object with a "method", such as {"method": "ols", …}.')
    if body["method"] not in methods:
        raise Problem("invalid_request", no_such("method", body["method"], methods))
    return methods[body["method"]].request.read(body)


@dataclass
class Preview:
    """What is known when a request arrives: the datasets' columns and the earlier jobs' requests, but no rows."""

    catalog: Catalog
    methods: Mapping[str, Method]
    datasets: list[str] = field(default_factory=list)
    jobs: list[str] = field(default_factory=list)

    def table(self, dataset: str) -> pa.Table:
        """The dataset without its rows."""
        schema = self.catalog.schema(dataset)
        self.datasets.append(dataset)
        return schema.empty_table()

    def frame(self, request: DataRequest) -> Frame:
        return request.frame(self.table(request.dataset))

    def request(self, job: str) -> Request:
        """The request of a succeeded job that was not run by groups."""
        request = read_request(self.catalog.request(job), self.methods)
        self.jobs.append(job)
        if isinstance(request, DataRequest) and request.by:
            raise Problem(
                "invalid_request", f'Job {job} ran with "by", so it is no single fit. Fit one group with "where".'
            )
        return request

    def fit(self, job: str, kind: type[Fit], asker: str) -> DataRequest:
        """The request of a job whose method gives this kind of fit, which the method `asker` needs."""
        request = self.request(job)
        if not (isinstance(request, DataRequest) and self.methods[request.method].gives(kind)):
            served = ", ".join(name for name, each in self.methods.items() if each.gives(kind))
            raise Problem(
                "invalid_request", f'"{asker}" does not serve a job of "{request.method}". It serves {served}.'
            )
        return request


@dataclass(frozen=True)
class Context:
    host: Host
    methods: Mapping[str, Method]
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
        return read_request(self.host.request(job), self.methods)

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
        return self.methods[request.method].function(request, self)
