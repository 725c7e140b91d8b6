"""Conley's (1999) spatial HAC covariance, for errors that are correlated between nearby rows.

    V = n/(n − K) · (X′X)⁻¹ [Σᵢ Σⱼ k(dᵢⱼ/cutoff) sᵢsⱼ′] (X′X)⁻¹

sᵢ is the score of row i, dᵢⱼ the distance between two rows, and k a kernel that is 0 beyond 1. R:
`fixest::vcov_conley`.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from estimation.covariance.hac import bartlett_sums
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Conley
from estimation.covariance.sandwich import MOST_PAIRS, Sandwich
from estimation.design.sample import Sample
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.neighbors import Neighbors, Places


def conley(sandwich: Sandwich, option: Conley) -> Covariance:
    """With `lags`, neighbors count within a period only, and each entity's other periods count as for Newey-West."""
    n, k, sample = sandwich.n, sandwich.parameters, sandwich.sample
    periods = None if option.lags is None else Groups.of(sample.periods)
    neighbors = Neighbors(read_places(sample, option), option.kernel, periods)
    sums = neighbors.quadratic_form(np.column_stack([sandwich.scores.dense(), np.ones(n)]))
    meat, share = sums[:-1, :-1], (sums[-1, -1] - n) / n**2
    if periods is not None and option.lags:
        meat += _across_periods(sandwich, periods, option.lags)
    if share > MOST_PAIRS:
        warn(
            "cutoff_too_wide",
            f"The cutoff takes in {share:.0%} of all pairs of rows. Their scores then cancel, so the standard errors "
            "are too small. Use a smaller cutoff.",
        )
    factor = n / (n - k) if option.small_sample else 1
    unused = {"latitude", "longitude", "cutoff_km"} if option.axes else {"axes", "cutoff"}
    return Covariance(sandwich.bread, factor * meat, n - k, option.model_dump(exclude=unused), may_be_indefinite=True)


def read_places(sample: Sample, option: Conley) -> Places:
    if option.axes and option.cutoff:
        return Places.on_axes([sample.numbers(Name.of(name)) for name in option.axes], option.cutoff)
    assert option.latitude is not None and option.longitude is not None and option.cutoff_km
    latitude = _degrees(sample, option.latitude, "latitude", -90, 90)
    return Places.on_globe(latitude, _degrees(sample, option.longitude, "longitude", -180, 360), option.cutoff_km)


def grid_cells(sample: Sample, option: Conley, rows: Indices, cutoffs: float) -> Groups:
    """These rows of the sample, grouped into cubes whose side is so many times the cutoff."""
    places = read_places(replace(sample, selection=sample.rows[rows], drawn=None), option)
    cells = np.floor((places.points - places.points.min(axis=1, keepdims=True)) / (cutoffs * places.reach))
    return reduce(Groups.cross, map(Groups.of, cells))


def _degrees(sample: Sample, name: str, what: str, least: int, most: int) -> Vector:
    values = sample.numbers(Name.of(name))
    if (outside := np.flatnonzero((values < least) | (values > most))).size:
        raise Problem(
            "invalid_values",
            f"{quoted([name])} is {values[outside[0]]:g} in row {sample.rows[outside[0]] + 1}, and a {what} lies "
            f'between {least} and {most} degrees. Are the coordinates swapped? Projected ones go in "axes".',
        )
    return values


def _across_periods(sandwich: Sandwich, periods: Groups, lags: int) -> Matrix:
    """Σ k(tᵢ − tⱼ) sᵢsⱼ' over the pairs of one entity in different periods."""
    sample = sandwich.sample
    entities = sample.groups(Name.of(str(sample.frame.index.entity)))
    cells = entities.cross(periods)
    totals = sandwich.scores.totals(cells)
    timeline = Timeline(entities.take(cells.first_rows), sample.periods[cells.first_rows])
    cross = totals.T @ bartlett_sums(totals, timeline, lags)
    return cross + cross.T
