"""How a long job splits into parts and how they combine. Who runs the parts is not this package's concern."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from estimation.contract.result import Result


class Advance(Protocol):
    def __call__(self, done: int, stage: str | None = None) -> None:
        """Say how many of this part's units are done. Cheap enough to call for every unit."""


@dataclass(frozen=True)
class Parts:
    """Work that a method returns in place of a result.

    Every worker that takes a part calls the method again for a `Parts` of its own. So all of this depends on the
    request and its data alone: never on the clock, the number of workers or threads, or the order of the parts.
    """

    stage: str
    sizes: Sequence[int]
    """The units of progress (replications, iterations) in each part."""
    run: Callable[[int, Advance], pa.Table]
    """Computes the part with the given number, from 0."""
    combine: Callable[[Sequence[pa.Table]], Result]
    """Takes every part's table, in order."""

    def run_all(self) -> Result:
        """The whole job, here and now."""
        return self.combine([self.run(number, lambda done, stage=None: None) for number in range(len(self.sizes))])


def random_stream(seed: int, *numbers: int) -> np.random.Generator:
    """The generator for one part, independent of every other part's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=numbers))


def part_sizes(units: int, units_per_part: int) -> list[int]:
    whole, rest = divmod(units, max(1, units_per_part))
    return [max(1, units_per_part)] * whole + [rest] * (rest > 0)
