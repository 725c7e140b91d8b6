"""Every setting. Each field is read from the environment variable `ESTIMAND_<FIELD>`."""

import os
from contextlib import suppress
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import psutil
from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from estimation.limits import Limits


def machine_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, max(1, round(int(quota) / int(period))))
    return cores


def machine_memory() -> int:
    """The machine's bytes of memory, within a container's quota."""
    memory = psutil.virtual_memory().total
    for quota in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path("/sys/fs/cgroup", quota).read_text()))
    return memory


def _comma_separated(value: object) -> object:
    if not isinstance(value, str):
        return value
    return [item.strip().rstrip("/") for item in value.split(",") if item.strip()]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ESTIMAND_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("estimand-data")
    database_url: str | None = Field(None, pattern=r"^(sqlite:///|postgres(ql)?(\+psycopg)?://).")
    broker_url: str | None = Field(None, pattern=r"^rediss?://")
    storage_url: str | None = Field(None, pattern=r"^(s3://|file:///).")
    cache_bytes: PositiveInt = 10 * 2**30
    model_cache_bytes: PositiveInt = 256 * 2**20

    root_path: str = ""
    auth: Literal["on", "off"] = "on"
    cors_origins: Annotated[list[str], NoDecode, BeforeValidator(_comma_separated)] = []

    concurrency: PositiveInt = Field(default_factory=machine_cores)
    lease_seconds: float = Field(30, ge=1)
    retention_days: PositiveFloat | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_upload_bytes: PositiveInt = 2 * 2**30
    max_columns: PositiveInt = 10_000
    max_request_bytes: PositiveInt = 2**20
    max_unfinished_jobs: PositiveInt = 1_000
    max_wait_seconds: PositiveFloat = 300
    max_job_seconds: PositiveFloat = 3_600
    max_job_memory: PositiveInt = Field(default_factory=lambda: machine_memory() // 2)
    max_expression_length: PositiveInt = Limits.max_expression_length
    max_expression_depth: PositiveInt = Limits.max_expression_depth
    max_design_columns: PositiveInt = Limits.max_design_columns
    max_replications: PositiveInt = Limits.max_replications
    max_mcmc_iterations: PositiveInt = Limits.max_mcmc_iterations
    max_groups: PositiveInt = Limits.max_groups

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()

    @cached_property
    def limits(self) -> Limits:
        return Limits(**self.model_dump(include={limit.name for limit in fields(Limits)}))
