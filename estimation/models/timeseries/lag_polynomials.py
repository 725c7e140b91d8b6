"""Polynomials in the lag operator. An AR polynomial 1 − Σ c[i]·Lⁱ is held as its coefficients c."""

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.numerics.arrays import Matrix, Vector

INSIDE = 1 - 1e-8
"""An inverse root of a lower modulus lies inside the unit circle by more than rounding."""

_ROOT_DIGITS = 9
"""Roots that agree to this many digits count as equal when they are sorted."""


def multiply(first: Vector, second: Vector) -> Vector:
    """The product of two AR polynomials."""
    return -np.convolve(np.concatenate([[1.0], -first]), np.concatenate([[1.0], -second]))[1:]


def differencing(steps: list[int]) -> Vector:
    """The product of 1 − Lˢ over the steps s."""
    product = np.empty(0)
    for step in steps:
        product = multiply(product, np.append(np.zeros(step - 1), 1.0))
    return product


def differenced(values: Vector | Matrix, steps: list[int]) -> Vector | Matrix:
    """The values after a difference at each of these lags, along the last axis."""
    for step in steps:
        values = values[..., step:] - values[..., :-step]
    return values


def inverse_roots(coefficients: Vector | Matrix, period: int = 1) -> np.ndarray:
    """The eigenvalues of the companion matrix of c, or of a VAR's [A1 … Ap]. The lags are multiples of `period`."""
    if coefficients.size <= 1:
        roots = coefficients.ravel().astype(complex)
    else:
        top = np.atleast_2d(coefficients)
        companion = np.eye(top.shape[1], k=-len(top))
        companion[: len(top)] = top
        roots = np.linalg.eigvals(companion).astype(complex)
    if period == 1 or not len(roots):
        return roots
    turns = np.exp(1j * (np.angle(roots)[:, None] + 2 * np.pi * np.arange(period)) / period)
    return (np.abs(roots)[:, None] ** (1 / period) * np.round(turns, 15)).ravel()


def largest_modulus(roots: np.ndarray) -> float:
    return float(np.abs(roots).max(initial=0.0))


def roots_table(roots: np.ndarray) -> pa.Table:
    return table(_root_columns(_sorted(roots)))


def arma_roots_table(ar_roots: np.ndarray, ma_roots: np.ndarray) -> pa.Table:
    parts = pa.array(["ar"] * len(ar_roots) + ["ma"] * len(ma_roots), pa.string())
    return table({"part": parts} | _root_columns(np.concatenate([_sorted(ar_roots), _sorted(ma_roots)])))


def _root_columns(roots: np.ndarray) -> dict[str, Vector]:
    return {"real": roots.real + 0.0, "imaginary": roots.imag + 0.0, "modulus": np.abs(roots)}  # −0 + 0 is 0


def _sorted(roots: np.ndarray) -> np.ndarray:
    """By falling modulus, then real part, then imaginary part."""
    if len(roots) < 2:
        return roots
    roots = roots[np.argsort(-np.abs(roots))]
    rings = np.cumsum(np.diff(np.abs(roots), prepend=np.inf) < -(10.0**-_ROOT_DIGITS))
    return roots[np.lexsort((-roots.imag, -np.round(roots.real, _ROOT_DIGITS), rings))]
