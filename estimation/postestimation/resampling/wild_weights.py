"""The weights of the wild bootstrap: Rademacher's ±1, Mammen's (1993) two points and Webb's (2023) six.

Each distribution has mean 0 and variance 1.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

WildWeights = Annotated[
    Literal["rademacher", "mammen", "webb"], Field(description="The distribution of the wild weights.")
]

_ROOT_FIVE = np.sqrt(5)
_EQUALLY_LIKELY = {"rademacher": np.array([-1.0, 1.0]), "webb": np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel()}


def wild_weights(distribution: str, random: np.random.Generator, shape: int | tuple[int, int]) -> np.ndarray:
    if distribution == "mammen":
        is_low = random.random(shape) < (_ROOT_FIVE + 1) / (2 * _ROOT_FIVE)
        return np.where(is_low, (1 - _ROOT_FIVE) / 2, (1 + _ROOT_FIVE) / 2)
    points = _EQUALLY_LIKELY[distribution]
    return points.take(random.integers(len(points), size=shape, dtype=np.uint8))
