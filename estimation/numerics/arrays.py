"""Names for the arrays that pass between layers. In a kernel's signature they also fix the compiled types."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Layout:
    """A C-contiguous array as a kernel sees it."""

    dtype: str
    dimensions: int
    writable: bool = False


Vector = Annotated[NDArray[np.float64], Layout("float64", 1)]
Matrix = Annotated[NDArray[np.float64], Layout("float64", 2)]
Cube = Annotated[NDArray[np.float64], Layout("float64", 3)]
Mask = Annotated[NDArray[np.bool_], Layout("bool", 1)]
Indices = Annotated[NDArray[np.int64], Layout("int64", 1)]
Codes = Annotated[NDArray[np.int32], Layout("int32", 1)]
CodeMatrix = Annotated[NDArray[np.int32], Layout("int32", 2)]

OutVector = Annotated[NDArray[np.float64], Layout("float64", 1, writable=True)]
OutMatrix = Annotated[NDArray[np.float64], Layout("float64", 2, writable=True)]
OutCodes = Annotated[NDArray[np.int32], Layout("int32", 1, writable=True)]

ABSENT: Vector = np.empty(0)
"""Stands for an optional vector, such as weights, that a kernel is not given."""


def empty_columns(rows: int, columns: int) -> Matrix:
    """Data matrices keep each column contiguous. A kernel takes their transpose, which costs no copy."""
    return np.empty((rows, columns), order="F")


def side_by_side(*blocks: Vector | Matrix) -> Matrix:
    """Vectors and matrices joined into one data matrix."""
    return np.concatenate([np.atleast_2d(block.T) for block in blocks]).T
