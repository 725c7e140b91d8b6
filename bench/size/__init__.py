"""The size study: a fit holds its size, or says why it may not and what to run instead.

Each design simulates data in which a null hypothesis is true. In a misleading design the usual test rejects it too
often, and at most 10% of runs may reject without a warning. In a sound design at most 10% of runs may warn.
Every module of this package with a list `DESIGNS` takes part.
"""

import importlib
import pkgutil
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from estimation.plots.charts import skipping_plots
from tests.support.session import Job, Session

MOST = 0.10
Table = Mapping[str, Any]


@dataclass(frozen=True)
class Design:
    name: str
    draw: Callable[[np.random.Generator], Table]
    request: dict[str, Any]
    """Without its `dataset`."""
    is_sound: bool = False
    term: str = "x"
    truth: float = 0.0
    later: dict[str, Any] | None = None
    """A request on the fit, without its `fit`. Its result is then the one judged."""
    rejects: Callable[[Job], bool] | None = None
    """By default, whether the 95% interval of `term` misses the `truth`."""
    routine: frozenset[str] = frozenset()
    """The codes that every job of this kind carries, which do not count as warnings."""

    def is_rejected(self, job: Job) -> bool:
        if self.rejects is not None:
            return self.rejects(job)
        row = job[self.term]
        return row["conf_low"] is not None and not row["conf_low"] <= self.truth <= row["conf_high"]

    def runs(self, count: int) -> Iterator[tuple[Session, Job]]:
        """The seed comes from the name, so a design's runs do not depend on the other designs."""
        random = np.random.default_rng(zlib.crc32(self.name.encode()))
        for _ in range(count):
            session = Session()
            table = pa.table({name: pa.array(values, from_pandas=True) for name, values in self.draw(random).items()})
            with skipping_plots():
                job = session.submit(self.request | {"dataset": session.upload(table)})
            yield session, job if self.later is None else session.submit(self.later | {"fit": job.id})


@dataclass(frozen=True)
class Rates:
    """Shares of a design's runs."""

    rejected: float
    warned: float
    rejected_silently: float
    codes: Counter[str]

    def failures(self, design: Design) -> float:
        """The share that the promise limits."""
        return max(self.rejected_silently, self.warned if design.is_sound else 0)


def measure(design: Design, runs: int) -> Rates:
    results = [(design.is_rejected(job), job.warned - design.routine) for _, job in design.runs(runs)]
    rejected, warned = np.array([(rejects, bool(codes)) for rejects, codes in results]).T
    codes = Counter(code for _, codes in results for code in sorted(codes))
    return Rates(rejected.mean(), warned.mean(), (rejected & ~warned).mean(), codes)


def all_designs() -> list[Design]:
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "__main__"]
    return [
        design for name in names for design in getattr(importlib.import_module(f"{__name__}.{name}"), "DESIGNS", ())
    ]
