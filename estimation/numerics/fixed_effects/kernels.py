"""Compiled passes over rows that lie in the order of the largest set's groups.

Group g is the rows from `starts[g]` to `starts[g + 1]`, and `levels` holds each row's levels of the other sets.
Unsigned indices spare numba's test for negative ones. The hottest passes are compiled apart for one and two other sets.
"""

import numpy as np

from estimation.numerics.arrays import CodeMatrix, Codes, Indices, Matrix, OutVector, Vector
from estimation.numerics.jit import inlined, kernel


@inlined
def _fitted(levels: Codes, sets: int, row: int, coefficients: Vector) -> float:
    value = 0.0
    for j in range(sets):
        value += coefficients[np.uint32(levels[np.uint64(row) * np.uint64(sets) + np.uint64(j)])]
    return value


@inlined
def _add(levels: Codes, sets: int, row: int, value: float, totals: Vector) -> None:
    for j in range(sets):
        totals[np.uint32(levels[np.uint64(row) * np.uint64(sets) + np.uint64(j)])] += value


@kernel
def sweep(
    starts: Indices,
    group_weights: Vector,
    levels: CodeMatrix,
    weights: Vector,
    coefficients: Vector,
    values: OutVector,
) -> tuple[Vector, Vector]:
    """Take the other sets' coefficients, and then the group means, out of `values`.

    Returns the weighted result's total for each level, followed by its weighted sum of squares, and those means.
    """
    sets, flat = levels.shape[1], levels.reshape(-1)
    if sets == 1:
        return _sweep(starts, group_weights, flat, 1, weights, coefficients, values)
    if sets == 2:
        return _sweep(starts, group_weights, flat, 2, weights, coefficients, values)
    return _sweep(starts, group_weights, flat, sets, weights, coefficients, values)


@inlined
def _sweep(
    starts: Indices,
    group_weights: Vector,
    levels: Codes,
    sets: int,
    weights: Vector,
    coefficients: Vector,
    values: Vector,
) -> tuple[Vector, Vector]:
    totals, means, squares = np.zeros(len(coefficients) + 1), np.empty(len(group_weights)), 0.0
    for g in range(len(group_weights)):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        mean = 0.0
        for i in range(start, stop):
            values[i] = value = values[i] - _fitted(levels, sets, i, coefficients)
            mean += value * weights[i] if len(weights) else value
        mean /= group_weights[g]
        rest = 0.0  # what rounding leaves of a large mean
        for i in range(start, stop):
            rest += (values[i] - mean) * weights[i] if len(weights) else values[i] - mean
        rest /= group_weights[g]
        means[g] = mean + rest
        for i in range(start, stop):
            values[i] = value = values[i] - mean - rest
            weighted = value * weights[i] if len(weights) else value
            squares += weighted * value
            _add(levels, sets, i, weighted, totals)
    totals[-1] = squares
    return totals, means


@kernel
def reduced_product(
    starts: Indices, group_weights: Vector, levels: CodeMatrix, weights: Vector, coefficients: Vector
) -> Vector:
    """S times the coefficients."""
    sets, flat = levels.shape[1], levels.reshape(-1)
    if sets == 1:
        return _reduced_product(starts, group_weights, flat, 1, weights, coefficients)
    if sets == 2:
        return _reduced_product(starts, group_weights, flat, 2, weights, coefficients)
    return _reduced_product(starts, group_weights, flat, sets, weights, coefficients)


@inlined
def _reduced_product(
    starts: Indices, group_weights: Vector, levels: Codes, sets: int, weights: Vector, coefficients: Vector
) -> Vector:
    product = np.zeros(len(coefficients))
    for g in range(len(group_weights)):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        mean = 0.0
        for i in range(start, stop):
            value = _fitted(levels, sets, i, coefficients)
            mean += value * weights[i] if len(weights) else value
        mean /= group_weights[g]
        for i in range(start, stop):
            value = _fitted(levels, sets, i, coefficients) - mean
            _add(levels, sets, i, value * weights[i] if len(weights) else value, product)
    return product


@kernel
def gather(
    starts: Indices, group_weights: Vector, levels: CodeMatrix, weights: Vector, scores: Vector, count: int
) -> Vector:
    """What the largest set's own Newton step leaves of the scores, added up for each of the `count` levels."""
    totals, sets, flat = np.zeros(count), levels.shape[1], levels.reshape(-1)
    for g in range(len(group_weights)):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        step = 0.0
        for i in range(start, stop):
            step += scores[i]
        step /= group_weights[g]
        for i in range(start, stop):
            _add(flat, sets, i, scores[i] - weights[i] * step, totals)
    return totals


@kernel
def spread(
    starts: Indices,
    group_weights: Vector,
    levels: CodeMatrix,
    weights: Vector,
    scores: Vector,
    coefficients: Vector,
    out: OutVector,
) -> None:
    """Each row's sum of the other sets' coefficients, plus the largest set's Newton step for what they leave."""
    sets, flat = levels.shape[1], levels.reshape(-1)
    for g in range(len(group_weights)):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        score = explained = 0.0
        for i in range(start, stop):
            out[i] = value = _fitted(flat, sets, i, coefficients)
            score, explained = score + scores[i], explained + value * weights[i]
        step = (score - explained) / group_weights[g]
        for i in range(start, stop):
            out[i] += step


@kernel
def quadratic_forms(
    starts: Indices, levels: CodeMatrix, pointers: Indices, columns: Indices, shares: Vector, inverse: Matrix
) -> Vector:
    """(d − c)'S⁻(d − c) for each row's dummies d, where c is their mean in the row's group."""
    forms, solved = np.empty(len(levels)), np.zeros(len(inverse))
    for g in range(len(starts) - 1):
        center = 0.0
        for a in range(pointers[g], pointers[g + 1]):
            total = 0.0
            for b in range(pointers[g], pointers[g + 1]):
                total += inverse[columns[a], columns[b]] * shares[b]
            solved[columns[a]] = total
            center += shares[a] * total
        for i in range(starts[g], starts[g + 1]):
            form = center
            for a in levels[i]:
                form -= 2 * solved[a]
                for b in levels[i]:
                    form += inverse[a, b]
            forms[i] = form
    return forms


@kernel
def group_means(
    starts: Indices, group_weights: Vector, levels: CodeMatrix, weights: Vector, count: int
) -> tuple[Vector, Codes, Codes]:
    """The weighted mean of each of the `count` levels' dummies in each group, as the arrays of a sparse matrix."""
    means, columns = np.empty(levels.size), np.empty(levels.size, np.int32)
    pointers, places = np.zeros(len(starts), np.int32), np.full(count, -1, np.int32)
    for g in range(len(group_weights)):
        size = first = pointers[g]
        for i in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            share = (weights[i] if len(weights) else 1.0) / group_weights[g]
            for j in range(np.uint64(levels.shape[1])):
                level = np.uint32(levels[i, j])
                if places[level] < first:
                    places[level], columns[size], means[size] = size, level, 0.0
                    size += 1
                means[places[level]] += share
        pointers[g + 1] = size
    return means[: pointers[-1]], columns[: pointers[-1]], pointers
