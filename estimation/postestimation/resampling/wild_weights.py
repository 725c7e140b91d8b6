"""The two- and six-point laws of the wild bootstrap. Each has mean 0 and variance 1."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

WildWeights = Annotated[Literal["rademacher", "mammen", "webb"], Field(description="The law of the wild weights.")]

_ROOT_FIVE = np.sqrt(5)
_EQUALLY_LIKELY = {"rademacher": np.array([-1.0, 1.0]), "webb": np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel()}


def wild_weights(law: str, random: np.random.Generator, shape: int | tuple[int, int]) -> np.ndarray:
    if law == "mammen":
        is_low = random.random(shape) < (_ROOT_FIVE + 1) / (2 * _ROOT_FIVE)
        return np.where(is_low, (1 - _ROOT_FIVE) / 2, (1 + _ROOT_FIVE) / 2)
    points = _EQUALLY_LIKELY[law]
    return points.take(random.integers(len(points), size=shape, dtype=np.uint8))
