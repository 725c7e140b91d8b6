"""`pca`: principal components (Hotelling, 1933).

With the centered and perhaps scaled data Z = UDV', the loadings are V, the scores ZV, and the variances D²/(n − 1).
R: `prcomp`. Stata: `pca`.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Result, table
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_variables
from estimation.language.tree import spell
from estimation.limits import require_memory, require_within
from estimation.models.descriptive.plots import loadings_plot, scores_plot, scree_plot
from estimation.numerics.arrays import Matrix, side_by_side
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.moments import centered, standard_deviation

_TIE = 1e-9
"""Loadings this close are equal but for rounding, which must not decide a component's sign."""


class PcaRequest(DataRequest):
    method: Literal["pca"]
    variables: list[Expression] = Field(min_length=1, description="The variables to summarize.")
    scale: bool = Field(True, description="Whether each variable is divided by its standard deviation.")
    components: int | None = Field(None, ge=1, description="How many to keep; all by default.")

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if (self.components or 0) > len(self.variables):
            raise ValueError(f'"components" cannot exceed the number of variables, {len(self.variables)}')
        return self

    def needs(self, frame: Frame) -> Needs:
        require_within("max_design_columns", len(self.variables), "variables")
        return Needs(numbers=parse_variables(self.variables))


@method(
    summary="Principal components: their variances, loadings and scores.",
    example=Example(
        {"method": "pca", "dataset": "$data", "variables": ["Murder", "Assault", "UrbanPop", "Rape"], "components": 2},
        "datasets/USArrests",
    ),
)
def pca(request: PcaRequest, context: Context) -> Result:
    sample, nodes = context.sample(request), parse_variables(request.variables)
    names, k = [spell(node) for node in nodes], request.components or len(nodes)
    if sample.n < 2:
        raise Problem("too_few_observations", "One row has every variable, and principal components need two.")
    require_memory(4 * (sample.n + len(nodes)) * len(nodes), "the variables")
    means, z = centered(side_by_side(*map(sample.numbers, nodes)))
    deviations = np.array([standard_deviation(column) for column in z.T])
    sizes = deviations if request.scale else deviations**2 * sample.n
    usable = (sizes > 0) & (sizes < np.inf)
    if not (usable.all() if request.scale else usable.any() and np.isfinite(sizes).all()):
        flat = quoted(np.array(names)[~usable])
        raise Problem("invalid_values", f"Constant in the rows used, or too large to square: {flat}. Leave these out.")
    units = deviations if request.scale else np.ones(len(nodes))
    z /= units

    _, singular_values, directions = np.linalg.svd(triangular_factor(z))
    variances, loadings = singular_values**2 / (sample.n - 1), _signed(directions[:k].T)
    shares, scores = variances / variances.sum(), z @ loadings
    labels = [f"pc{j + 1}" for j in range(k)]
    numbers = np.arange(1, len(nodes) + 1)
    return Result(
        statistics={"nobs": sample.n, "components": k},
        sample=sample.summary(),
        tables={
            "variance": table(
                {"component": numbers, "variance": variances, "share": shares, "cumulative": shares.cumsum()}
            ),
            "loadings": table({"variable": names} | dict(zip(labels, loadings.T, strict=True))),
            "scores": table(dict(zip(labels, scores.T, strict=True))),
            "fitted": table(dict(zip(names, (scores @ loadings.T * units + means).T, strict=True))),
        },
        plots={
            "scree": scree_plot(shares),
            "loadings": loadings_plot(names, loadings),
            "scores": scores_plot(scores, shares),
        },
    )


def _signed(loadings: Matrix) -> Matrix:
    """With each component's largest loading positive; of several that tie, the first."""
    sizes = np.abs(loadings)
    largest = np.argmax(sizes >= sizes.max(axis=0) - _TIE, axis=0)
    return loadings * np.sign(loadings[largest, np.arange(loadings.shape[1])])
