"""The earlier jobs that a running job reads, each loaded once."""

from collections.abc import Callable, Mapping
from functools import cache

import pyarrow as pa

from estimation.contract.groups.keys import BY
from estimation.contract.groups.rows import GroupedRows
from estimation.contract.groups.stored import StoredGroups
from estimation.contract.host import Host
from estimation.contract.model import MODELS, ModelTable
from estimation.contract.request import DataRequest, Request, RequestReader
from estimation.contract.result import Result

ModelBuilder = Callable[[str, Host], Mapping[str, pa.Table]]
"""Gives the `Result.model` of a job that was stored before jobs had one."""


class EarlierJobs:
    def __init__(self, host: Host, methods: RequestReader, build_model: ModelBuilder | None = None) -> None:
        self._host, self._methods, self._build_model = host, methods, build_model
        self._job = cache(host.job)
        self.request = cache(self._request)
        self.groups = cache(self._groups)
        self.models = cache(self._models)
        self.rows = cache(self._rows)
        self._stored_model = cache(self._stored_or_built_model)

    def result(self, job: str) -> Result:
        return self._job(job).result

    def by(self, job: str) -> list[str] | None:
        """The columns that group a job: its own, or those of the fit that it built on."""
        request = self.request(job)
        return request.by if isinstance(request, DataRequest) else self.result(job).state.get(BY)

    def _request(self, job: str) -> Request:
        return self._methods.read(self._job(job).request)

    def _groups(self, job: str) -> StoredGroups:
        return StoredGroups(self.result(job), self._stored_model(job))

    def _models(self, job: str) -> ModelTable:
        return ModelTable(self._stored_model(job)[MODELS])

    def _rows(self, job: str) -> GroupedRows:
        request = self.request(job)
        assert isinstance(request, DataRequest)
        return GroupedRows.of(request.frame(self._host.table(request.dataset)))

    def _stored_or_built_model(self, job: str) -> Mapping[str, pa.Table]:
        if (model := self.result(job).model) or self._build_model is None:
            return model
        self._host.save_model(job, model := self._build_model(job, self._host))
        return model
