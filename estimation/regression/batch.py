"""What the batched regressions share: one design for groups with the same levels, and the results of their fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.contract.equation import Equation
from estimation.contract.fit import index_model
from estimation.contract.groups.batch import Batch, alike
from estimation.contract.groups.results import PLOTTED_GROUPS
from estimation.contract.inference import estimate_columns
from estimation.contract.model import MODELS, StoredModel, model_rows
from estimation.contract.result import Json, keyed_table
from estimation.design.matrix import INTERCEPT, Design, is_categorical
from estimation.errors import Problem
from estimation.language.formula import Formula, category_of
from estimation.language.tree import Node
from estimation.notices import collecting
from estimation.numerics.arrays import Cube, Indices, Mask, Matrix, Vector
from estimation.numerics.batched import BatchedQr, batched_inverse, sandwiches
from estimation.numerics.glm.links import Link
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import COLLINEAR, LARGEST_SQUARABLE, SMALLEST_SQUARABLE
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.least_squares import require_degrees_of_freedom, warn_collinear
from estimation.regression.within import Within

MARGIN = 1_000
"""A group within this factor of a tolerance is fitted alone, since rounding might decide otherwise there."""

_MOST_TERMS = 64
"""With more, a group's arithmetic outweighs the Python that a batch saves."""

_LEAST_PIVOT = 1e-8
_FEWEST_SUSPECT_LEVELS = 5


def designs(batch: Batch, formula: Formula) -> Iterator[tuple[Batch, Design]]:
    """Groups in which each category has the same levels, with the design that each of them would have alone."""
    sample, fingerprints = batch.sample, []
    nodes = dict.fromkeys(node for term in formula.regressors.terms for node in term)
    is_ordinary = np.ones(batch.count, bool)
    for node in (category_of(node)[0] for node in nodes if is_categorical(node, sample.frame)):
        levels, members = sample.groups(node), Groups(batch.repeat(np.arange(batch.count, dtype=np.int32)), batch.count)
        cells = members.cross(levels).first_rows
        starts = np.searchsorted(members.codes[cells], np.arange(batch.count + 1))
        marks = np.random.default_rng(0).integers(2**63, size=levels.count)
        fingerprints.append(np.add.reduceat(marks[levels.codes[cells]], starts[:-1]))
        counts = np.diff(starts)
        is_ordinary &= (counts < _FEWEST_SUSPECT_LEVELS) | (2 * counts < batch.sizes)  # else `many_levels` may be due
    for positions in alike(is_ordinary, fingerprints):
        some = batch.take(positions)
        try:
            with collecting():
                design = Design.of(formula.regressors, some.alone(0))
        except Problem:
            continue
        if 0 < len(design.regressors) <= _MOST_TERMS:
            yield some, design


def is_clear_cut(qr: BatchedQr) -> Mask:
    """Whether each column is either clearly collinear or clearly not, and all can be squared."""
    lengths, left = qr.lengths, qr.unexplained[:, :-1]
    is_clear = (left > MARGIN * COLLINEAR * lengths[:, :-1]) | (left * MARGIN <= COLLINEAR * lengths[:, :-1])
    is_squarable = (lengths < np.sqrt(LARGEST_SQUARABLE)) & ((lengths > np.sqrt(SMALLEST_SQUARABLE)) | (lengths == 0))
    return is_clear.all(axis=1) & is_squarable.all(axis=1) & qr.kept.any(axis=1)


def fail_without_degrees_of_freedom(batch: Batch, parameters: Indices, among: Mask) -> Mask:
    """Gives the other groups."""
    n = batch.sizes
    batch.fail_alike(
        among & (n <= parameters), [n, parameters], lambda g: require_degrees_of_freedom(n[g], parameters[g])
    )
    return among & (n > parameters)


@dataclass(frozen=True, eq=False)
class BatchedFits:
    """Fits that kept the same columns. With X = QR, they are given by θ = Rb, which keeps Wald tests accurate."""

    batch: Batch
    formula: Formula
    whole_design: Design
    kept: Indices
    r_inverse: Cube
    theta: Matrix
    meat: Cube
    """The covariance of θ."""

    @classmethod
    def by_kept_columns(
        cls, batch: Batch, formula: Formula, design: Design, qr: BatchedQr, theta: Matrix, meat: Cube, among: Mask
    ) -> Iterator[tuple[Indices, "BatchedFits"]]:
        """With their positions in the batch. Groups whose covariance is nearly singular are left out."""
        kept = qr.kept
        for positions in alike(among, np.packbits(kept, axis=1).T):
            columns = np.flatnonzero(kept[positions[0]])
            own_meat = meat[np.ix_(positions, columns, columns)] if len(columns) < kept.shape[1] else meat[positions]
            is_regular = np.isfinite(batched_inverse(own_meat, _LEAST_PIVOT)[:, 0, 0])
            if not is_regular.all():
                positions, own_meat = positions[is_regular], own_meat[is_regular]
            if len(positions):
                r_inverse = qr.r_inverse[positions][:, columns][:, :, columns]
                own_theta = theta[positions][:, columns]
                yield positions, cls(batch.take(positions), formula, design, columns, r_inverse, own_theta, own_meat)

    @cached_property
    def design(self) -> Design:
        return self.whole_design.keep(self.kept)

    @cached_property
    def terms(self) -> list[str]:
        return self.design.names

    @cached_property
    def dropped(self) -> list[str]:
        return [name for j, name in enumerate(self.whole_design.names) if j not in self.kept]

    @cached_property
    def estimates(self) -> Matrix:
        return np.einsum("gij,gj->gi", self.r_inverse, self.theta)

    @cached_property
    def covariances(self) -> Cube:
        return sandwiches(self.r_inverse, self.meat)

    @property
    def slopes(self) -> int:
        return len(self.terms) - (INTERCEPT in self.terms)

    def wald_of_slopes(self) -> Vector:
        """The constant comes first and R is triangular, so the slopes are 0 just where the later θ are."""
        theta, meat = self.theta[:, -self.slopes :], self.meat[:, -self.slopes :, -self.slopes :]
        return np.einsum("gi,gij,gj->g", theta, batched_inverse(meat, 0), theta)

    def warn_of_collinear(self) -> None:
        warned = np.full(self.batch.count, bool(self.dropped))
        self.batch.warn_alike(warned, [], lambda _: warn_collinear(self.dropped, Within(self.batch.sample)))

    def add_estimates(
        self, vcov: Json, df: Indices | None, level: float, title: str, reasons: Sequence[str] = ()
    ) -> None:
        """With the table `vcov`, the summaries, and the plots of the job's first groups."""
        batch, terms = self.batch, self.terms
        errors = np.sqrt(np.einsum("gii->gi", self.covariances))
        columns = estimate_columns(self.estimates, errors, None if df is None else df[:, None], level)
        rows = [
            {"term": term} | {name: values[:, j] for name, values in columns.items()} for j, term in enumerate(terms)
        ]
        batch.add_rows("estimates", rows)
        batch.add_summaries(vcov, df, reasons)
        matrices = keyed_table({"term": batch.tiled(terms)}, terms, self.covariances.reshape(-1, len(terms)))
        batch.results.add_table("vcov", np.repeat(batch.groups, len(terms)), matrices)
        for g in np.flatnonzero(batch.groups < PLOTTED_GROUPS):
            own = [{name: values if name == "term" else values[g] for name, values in row.items()} for row in rows]
            batch.results.add_plots(batch.groups[g], {"coefficients": coefficient_plot(own, level, title)})

    def add_models(
        self, link: Link, vcov: Json, df: Indices | None, offset: Node | None = None, **more: Vector
    ) -> None:
        """What `IndexFit.to_model` stores. `more` may give `error_sd` and `smearing`."""
        batch, unknown = self.batch, np.full(self.batch.count, np.nan)
        fields = {"terms": self.terms, "vcov": vcov, "equations": [""], "scales": {}}
        arrays = {"estimates": self.estimates, "bread": self.r_inverse, "meat": self.meat}
        arrays |= {"df": unknown if df is None else df.astype(float), "most_rank": unknown}
        model = StoredModel(fields, arrays) | Equation(self.design, self.estimates, offset).to_model("", batch.sample)
        numbers = {"error_sd": unknown, "smearing": unknown} | more
        model |= index_model(self.formula.outcome, batch.alone(0), link, self.dropped, **numbers)
        batch.results.add(MODELS, batch.groups, model_rows(model, batch.count))
