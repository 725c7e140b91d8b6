"""`density`: a kernel density estimate (Rosenblatt, 1956; Parzen, 1962).

    f(x) = Σ K((x − xᵢ)/h) / (nh)

The default bandwidth h is Silverman's (1986) rule of thumb. R: `density`. Stata: `kdensity`.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Result, table
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import spell
from estimation.models.descriptive.plots import density_plot
from estimation.models.descriptive.variables import variable_needs
from estimation.numerics.kernel_density import kernel_density, rule_of_thumb


class DensityRequest(DataRequest):
    method: Literal["density"]
    variable: Expression = Field(description="The values whose density is estimated.")
    kernel: Literal["gaussian", "epanechnikov", "triangular", "uniform"] = Field(
        "gaussian", description="Each is scaled to a variance of 1."
    )
    bandwidth: float | None = Field(None, gt=0, description="The kernel's standard deviation; Silverman's by default.")
    points: list[float] | None = Field(None, min_length=1, description="Where to estimate; 512 even steps by default.")

    def needs(self, frame: Frame) -> Needs:
        return variable_needs(self.variable)


@method(
    summary="An exact kernel estimate of a variable's density.",
    example=Example({"method": "density", "dataset": "$data", "variable": "log(wage)"}, "AER/CPS1985"),
)
def density(request: DensityRequest, context: Context) -> Result:
    sample, node = context.sample(request), parse_expression(request.variable)
    values = sample.numbers(node)
    low, high = values.min(), values.max()
    if low == high:
        raise Problem("invalid_values", f"{quoted([spell(node)])} is {low:g} in every row used, so it has no density.")
    h = request.bandwidth or rule_of_thumb(values)
    points = np.linspace(low - 3 * h, high + 3 * h, 512) if request.points is None else np.array(request.points)
    heights = kernel_density(values, points, h, request.kernel)
    return Result(
        statistics={"nobs": sample.n, "bandwidth": h},
        sample=sample.summary(),
        tables={"density": table({"x": points, "density": heights})},
        plots={
            "density": density_plot(spell(node), values, points, heights, f"{request.kernel} kernel, bandwidth {h:.3g}")
        },
    )
