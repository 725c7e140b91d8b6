"""The step-down p-values of Romano and Wolf (2016), which control the familywise error rate.

    t* = |θ* − θ|/s*        p = (1 + #{replicates with max t* ≥ |t|})/(B + 1)

Each replicate draws rows, or clusters, once for all fits, so the t* keep the dependence between the tests. With the
terms in order of falling |t|, the maximum runs over this and the later terms, and the p-values are then made
non-decreasing. Stata: `rwolf2`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from estimation.contract.fit import Fit, RowsFit
from estimation.contract.parts import Advance
from estimation.contract.result import Json
from estimation.covariance.options import Conley, DriscollKraay, NeweyWest
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.tree import Name
from estimation.limits import require_memory
from estimation.notices import collecting
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.postestimation.dependence import option_of
from estimation.postestimation.resampling.draws import with_replacement
from estimation.postestimation.resampling.replications import (
    Schedule,
    first_failure,
    packed,
    unpacked,
    warn_of_failures,
)
from estimation.postestimation.resampling.replicator import Replicator
from estimation.postestimation.resampling.schemes import PairsBootstrap
from estimation.postestimation.resampling.units import default_cluster_columns, drawn_clusters


@dataclass(frozen=True, eq=False)
class TestedFit:
    fit: Fit
    vcov: Json | None
    """That of the fit's result."""
    terms: list[str]


class RomanoWolf:
    """A unit is a row or a cluster that any of the fits uses. Each fit takes those units of a draw that it has."""

    def __init__(self, tested: Sequence[TestedFit], replications: int, seed: int) -> None:
        column = _shared_cluster_column(tested)
        schemes = [_scheme(each.fit, column) for each in tested]
        self._replicators = [Replicator(scheme.fit, scheme, None, studentized=True) for scheme in schemes]
        self._positions = [[each.fit.terms.index(term) for term in each.terms] for each in tested]
        self._own_units = _own_units(schemes, column)
        self._width, units = sum(map(len, self._positions)), len(self._own_units[0])
        require_memory(4 * replications * self._width, "the replicates")
        self.schedule = Schedule(replications, seed, 1, sum(each.seconds for each in self._replicators))
        self.statistics: Json = {"replications": replications} | ({} if column is None else {"clusters": units})

    def run(self, part: int, advance: Advance) -> pa.Table:
        rows, failure = [], None
        for done, batch in enumerate(self.schedule.batches(part), 1):
            drawn = with_replacement(batch.random, len(self._own_units[0]))
            for replicator, units, positions in zip(self._replicators, self._own_units, self._positions, strict=True):
                t, problem = _t_statistics(replicator, units[drawn])
                rows.append(t[positions])
                failure = failure or problem
            advance(done)
        return packed(np.concatenate(rows), failure)

    def p_values(self, t: Vector, tables: Sequence[pa.Table]) -> tuple[Vector, int]:
        """The adjusted p-values of the statistics t, and how many replicates lack one of the terms."""
        replicates, reason = unpacked(list(tables), self._width), first_failure(list(tables))
        lacking = np.isnan(replicates)
        if (~lacking).sum(axis=0).min() < 2:
            raise Problem("not_converged", f"Fewer than two replications have every term. The first failure: {reason}")
        failed = int(lacking.any(axis=1).sum())
        warn_of_failures(failed, len(replicates), "replications, for some or all of the terms,", reason)
        return _step_down(np.abs(t), replicates), failed


def _step_down(t: Vector, replicates: Matrix) -> Vector:
    """Each term's p-value counts the replicates that have that term."""
    order = np.argsort(-t, kind="stable")
    ranked = replicates[:, order]
    maxima, present = np.fmax.accumulate(ranked[:, ::-1], axis=1)[:, ::-1], ~np.isnan(ranked)
    p_values = np.empty(len(t))
    p_values[order] = np.maximum.accumulate(
        (1 + (present & (maxima >= t[order])).sum(axis=0)) / (1 + present.sum(axis=0))
    )
    return p_values


def _t_statistics(replicator: Replicator, units: Indices) -> tuple[Vector, Problem | None]:
    """|θ* − θ|/s* of every term. `units` holds −1 for each unit drawn that this fit does not use."""
    k = len(replicator.fit.terms)
    if (units < 0).all():
        return np.full(k, np.nan), Problem("empty_sample", "None of a fit's rows was drawn.")
    with collecting():
        (row,), problem = replicator.rows([units[units >= 0]], lambda done: None)
    return np.abs(row[:k] - replicator.original[:k]) / row[k:], problem


def _shared_cluster_column(tested: Sequence[TestedFit]) -> str | None:
    found = set()
    for each in tested:
        vcov = option_of(each.vcov)
        columns = default_cluster_columns(each.fit, vcov)
        if (
            not isinstance(each.fit, RowsFit)
            or isinstance(vcov, NeweyWest | DriscollKraay | Conley)
            or len(columns) > 1
        ):
            raise Problem(
                "invalid_request",
                '"romano_wolf" draws independent rows or the clusters of one column, so it cannot keep the dependence '
                'of a time series, of places, or of several clusterings. Use "holm".',
            )
        found.add(columns[0] if columns else None)
    if len(found) > 1:
        clusterings = quoted(sorted(column or "no column" for column in found))
        raise Problem(
            "not_comparable", f'The fits are clustered by {clusterings}, and "romano_wolf" needs one for all.'
        )
    return found.pop()


def _scheme(fit: Fit, column: str | None) -> PairsBootstrap:
    assert isinstance(fit, RowsFit)
    return PairsBootstrap(fit, None if column is None else drawn_clusters(fit.sample, column))


def _own_units(schemes: Sequence[PairsBootstrap], column: str | None) -> list[Indices]:
    """For each fit, its own number for each of the units that any fit uses, or −1."""
    keys = [scheme.fit.sample.rows if column is None else _cluster_names(scheme, column) for scheme in schemes]
    units = np.unique(np.concatenate(keys))
    positions = [np.searchsorted(units, own) for own in keys]
    of_rows = np.full(schemes[0].fit.sample.frame.rows, -1)
    for scheme, own in zip(schemes, positions, strict=True):
        if scheme.clusters is not None:
            rows, clusters = scheme.fit.sample.rows, own[scheme.clusters.codes]
            if ((of_rows[rows] >= 0) & (of_rows[rows] != clusters)).any():
                raise Problem(
                    "not_comparable", f"The fits derive {quoted([column])} differently, so their clusters differ."
                )
            of_rows[rows] = clusters
    numbers = [np.full(len(units), -1) for _ in schemes]
    for own, where in zip(numbers, positions, strict=True):
        own[where] = np.arange(len(where))
    return numbers


def _cluster_names(scheme: PairsBootstrap, column: str) -> np.ndarray:
    return np.array([label_text(label) for label in scheme.fit.sample.levels(Name.of(column))[1].labels()])
