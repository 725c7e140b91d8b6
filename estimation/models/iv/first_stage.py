"""The first-stage regressions Y = Qπ + v, with the F test of the excluded instruments. Stata: `estat firststage`.

The F statistic measures the instruments' strength (Bound, Jaeger and Baker, 1995).
"""

import numpy as np
import pyarrow as pa

from estimation.contract.inference import estimate_rows
from estimation.contract.result import Json, table
from estimation.covariance.options import AnyVcov
from estimation.errors import quoted
from estimation.models.iv.equation import Equation
from estimation.models.iv.specification import auxiliary_f
from estimation.notices import warn
from estimation.regression.least_squares import auxiliary_covariance


class FirstStages:
    """The regression of each endogenous column on all the instruments."""

    def __init__(self, equation: Equation, option: AnyVcov) -> None:
        self.equation, self.option = equation, option
        self.fits = [(stage, auxiliary_covariance(stage.sandwich, option)) for stage in equation.first_stages]

    def tests(self) -> list[Json]:
        tested = self.equation.excluded
        return [auxiliary_f(f"first_stage[{stage.y.names[0]}]", stage, tested, v) for stage, v in self.fits]

    def table(self, level: float) -> pa.Table:
        rows, first = [], self.equation.excluded.start
        for stage, covariance in self.fits:
            df = covariance.df if covariance.term_df is None else covariance.term_df
            own = estimate_rows(stage.x.names, stage.coefficients, covariance.std_errors, df, level)
            if stage.rss and (terms := [row["term"] for row in own if row["std_error"] == 0]):
                warn("not_testable", f"In the first stage of {quoted(stage.y.names)}, {quoted(terms)} has no variance.")
            rows += [row | {"endogenous": stage.y.names[0]} for row in own[first:] + own[:first]]
        numbers = {
            key: np.array([row[key] for row in rows]) for key in ("estimate", "std_error", "statistic", "p_value")
        }
        return table({key: [row[key] for row in rows] for key in ("endogenous", "term")} | numbers)
