"""How much one request may ask for. Each field is the setting `ESTIMAND_<FIELD>`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from estimation.errors import Problem


@dataclass(frozen=True)
class Limits:
    max_expression_length: int = 20_000
    max_expression_depth: int = 100
    max_design_columns: int = 5_000
    max_replications: int = 1_000_000
    max_mcmc_iterations: int = 2_000_000
    max_groups: int = 1_000_000
    max_job_memory: int = 8 * 2**30


_in_force: ContextVar[Limits | None] = ContextVar("limits", default=None)


def in_force() -> Limits:
    return _in_force.get() or Limits()


@contextmanager
def enforcing(limits: Limits) -> Iterator[None]:
    token = _in_force.set(limits)
    try:
        yield
    finally:
        _in_force.reset(token)


def require_within(limit: str, amount: float, what: str) -> None:
    """Refuse an `amount` above the named limit. `what` reads like "columns in the design"."""
    most = getattr(in_force(), limit)
    if amount > most:
        asked = f"{int(amount):,}" if amount < 1e18 else "too many"
        raise Problem(
            "limit_exceeded",
            f"This takes {asked} {what}, and the limit is {most:,}. Ask for less, or raise ESTIMAND_{limit.upper()}.",
        )


def require_memory(numbers: float, what: str) -> None:
    """Refuse work that would hold more float64 `numbers` than the job's memory allows."""
    require_within("max_job_memory", 8 * numbers, f"bytes of memory for {what}")
