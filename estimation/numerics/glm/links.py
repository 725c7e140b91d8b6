"""How the mean μ of a single-index model follows from its index η."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import Vector


@dataclass(frozen=True)
class Link:
    mean: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    """dμ/dη."""
    curvature: Callable[[Vector], Vector]
    """d²μ/dη²."""


IDENTITY = Link(lambda index: index, np.ones_like, np.zeros_like)
