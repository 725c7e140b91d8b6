"""Polynomials in the lag operator. An AR polynomial 1 − Σ c[i]·Lⁱ is held as its coefficients c."""

import numpy as np

from estimation.numerics.arrays import Matrix, Vector

INSIDE = 1 - 1e-8
"""An inverse root of a lower modulus lies inside the unit circle by more than rounding."""


def times(first: Vector, second: Vector) -> Vector:
    """The product of two AR polynomials."""
    return -np.convolve(np.append(1.0, -first), np.append(1.0, -second))[1:]


def differencing(steps: list[int]) -> Vector:
    """The product of 1 − Lˢ over the steps s."""
    product = np.empty(0)
    for step in steps:
        product = times(product, np.append(np.zeros(step - 1), 1.0))
    return product


def differenced(values: Vector | Matrix, steps: list[int]) -> Vector | Matrix:
    """Along the last axis."""
    for step in steps:
        values = values[..., step:] - values[..., :-step]
    return values


def inverse_roots(coefficients: Vector | Matrix, period: int = 1) -> np.ndarray:
    """The eigenvalues of the companion matrix of c, or of a VAR's [A1 … Ap]. The lags are multiples of `period`."""
    top = np.atleast_2d(coefficients)
    if top.size == 0:
        return np.empty(0, complex)
    companion = np.eye(top.shape[1], k=-len(top))
    companion[: len(top)] = top
    roots = np.linalg.eigvals(companion).astype(complex)
    if period == 1:
        return roots
    turns = np.exp(1j * (np.angle(roots)[:, None] + 2 * np.pi * np.arange(period)) / period)
    return (np.abs(roots)[:, None] ** (1 / period) * np.round(turns, 15)).ravel()


def largest_modulus(roots: np.ndarray) -> float:
    return float(np.abs(roots).max(initial=0.0))
