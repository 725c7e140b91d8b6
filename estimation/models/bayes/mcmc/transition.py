"""What a sampler's transition takes and returns.

Samplers work in coordinates in which the density is about standard normal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimation.numerics.arrays import Vector

Density = Callable[[Vector], tuple[float, Vector]]
"""The logarithm of a density up to a constant, and its gradient. Where that is not finite, the density is 0."""


class ChainState(NamedTuple):
    position: Vector
    value: float
    gradient: Vector


class TransitionResult(NamedTuple):
    state: ChainState
    acceptance: float
    divergent: bool = False


Transition = Callable[[Density, ChainState, float, np.random.Generator], TransitionResult]
