"""Every setting. Each field is read from the environment variable `ESTIMAND_<FIELD>`."""

import json
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from estimation.limits import Limits
from store.failures import SetupError
from store.machine import machine_cores, machine_memory
from store.webhooks_allowlist import split_url

DEFAULT_QUEUE = "default"
QUEUE_NAME = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"


def _comma_separated(value: object) -> object:
    if not isinstance(value, str):
        return value
    return [item.strip().rstrip("/") for item in value.split(",") if item.strip()]


def _from_json(value: object) -> object:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except json.JSONDecodeError:
        raise ValueError('It must be a JSON list, such as [{"method": "bayes", "queue": "slow"}]') from None


Names = Annotated[list[str], NoDecode, BeforeValidator(_comma_separated)]


class QueueRoute(BaseModel):
    """A rule of `ESTIMAND_ROUTES`. A job goes to `queue` if it meets all the conditions that are given."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    queue: str = Field(pattern=QUEUE_NAME)
    method: Names | None = None
    owner: Names | None = None
    min_memory: ByteSize | None = None


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ESTIMAND_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("estimand-data")
    database_url: str | None = Field(None, pattern=r"^(sqlite:///|postgres(ql)?(\+psycopg)?://).")
    broker_url: str | None = Field(None, pattern=r"^rediss?://")
    storage_url: str | None = Field(None, pattern=r"^(s3://|file:///).")
    cache_bytes: PositiveInt = 10 * 2**30
    model_cache_bytes: PositiveInt = 256 * 2**20

    root_path: str = Field("", pattern=r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*$")
    auth: Literal["on", "off"] = "on"
    cors_origins: Names = []
    webhook_urls: Names = []

    concurrency: PositiveInt = Field(default_factory=machine_cores)
    routes: Annotated[list[QueueRoute], NoDecode, BeforeValidator(_from_json)] = []
    lease_seconds: float = Field(30, ge=1)
    retention_days: PositiveFloat | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_upload_bytes: PositiveInt = 2 * 2**30
    max_columns: PositiveInt = 10_000
    max_request_bytes: PositiveInt = 2**20
    max_unfinished_jobs: PositiveInt = 1_000
    max_owner_bytes: PositiveInt | None = None
    max_requests_per_minute: PositiveInt | None = None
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

    @field_validator("root_path", mode="before")
    @classmethod
    def _with_leading_slash_only(cls, path: str) -> str:
        return f"/{path.strip('/')}".rstrip("/")

    @field_validator("webhook_urls")
    @classmethod
    def _url_prefixes(cls, prefixes: list[str]) -> list[str]:
        for prefix in prefixes:
            if (parts := split_url(prefix)) is None or parts.has_query:
                raise ValueError("Each prefix must look like https://HOST[:PORT][/PATH], with no wildcard or query")
        return prefixes

    @cached_property
    def limits(self) -> Limits:
        return Limits(**self.model_dump(include={limit.name for limit in fields(Limits)}))


def load_settings(**options: Any) -> Settings:
    """The environment's settings, overridden by the options that are not None."""
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        raise SetupError("\n".join(_describe(fault["loc"], fault["msg"]) for fault in error.errors())) from None


def _describe(location: tuple[int | str, ...], message: str) -> str:
    setting, *inside = location
    place = "".join(f", item {part + 1}" if isinstance(part, int) else f', "{part}"' for part in inside)
    return f"ESTIMAND_{str(setting).upper()}{place}: {message.removeprefix('Value error, ')}."
