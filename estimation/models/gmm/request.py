"""The request of `gmm`, and the moments that it describes."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.null_restrictions import NullRestrictions
from estimation.contract.parameters import Definitions, MaxIterations, Null, Parameters, ParameterSpace
from estimation.contract.reparametrize import reparametrize
from estimation.contract.request import DataRequest, Expression
from estimation.design.expressions import Expressions, require_finite
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Node
from estimation.limits import require_memory, require_within
from estimation.models.gmm.moment_covariance import GmmVcov, IndependentMoments, MomentCovariance
from estimation.models.gmm.moments import MomentConditions
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, side_by_side
from estimation.numerics.linalg.least_squares import independent_columns


class GmmRequest(DataRequest):
    method: Literal["gmm"]
    moments: list[Expression] | None = Field(
        None, min_length=1, max_length=1_000, description="Expressions whose means are 0 at the true parameters."
    )
    residuals: list[Expression] | None = Field(
        None,
        min_length=1,
        max_length=1_000,
        description="In place of `moments`: each is multiplied by every instrument.",
    )
    instruments: list[Expression] = Field(
        default_factory=list, max_length=1_000, description="With `residuals`: expressions without parameters."
    )
    constant: bool = Field(True, description="With `residuals`: whether 1 is the first instrument.")
    parameters: Parameters
    definitions: Definitions = Field(default_factory=dict)
    estimator: Literal["one_step", "two_step", "iterated", "cue"] = Field(
        "two_step", description="How the weight matrix is found; `cue` updates it continuously."
    )
    vcov: GmmVcov = IndependentMoments()
    center: bool = Field(True, description="Whether each moment's mean is taken off before S is formed.")
    max_iterations: MaxIterations = 1000
    null: Null = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.moments is None) == (self.residuals is None):
            raise ValueError('give either "moments", or "residuals" with their "instruments"')
        if self.moments is not None:
            self.refuse("instruments", "constant", because='goes with "residuals"; multiply the "moments" out yourself')
            if self.vcov.type == "iid":
                raise ValueError('the vcov "iid" needs "residuals" and "instruments"; with "moments" use "hc0"')
        if self.estimator in ("one_step", "cue"):
            self.refuse("null", because='needs the estimator "two_step" or "iterated"; "hypothesis" tests any fit')
        return self

    def expressions(self, frame: Frame) -> Expressions:
        return Expressions(self.moments or self.residuals or [], list(self.parameters), self.definitions, frame)

    def needs(self, frame: Frame) -> Needs:
        expressions = self.expressions(frame)
        instruments = Needs(numbers=self._instruments(expressions))
        instruments.check(frame)
        if self.null:
            NullRestrictions(self.null, ParameterSpace.of(self.parameters), frame)
        count = len(expressions.texts) * (self.constant + len(self.instruments))
        require_within("max_design_columns", count, "moments")
        self._require_enough(count, "")
        return expressions.needs(*instruments.numbers) + instruments + self.vcov.needs(self.index)

    def moments_on(
        self, expressions: Expressions, sample: Sample, space: ParameterSpace
    ) -> tuple[MomentConditions, ParameterSpace]:
        """The moment conditions without the redundant ones, and the coordinates to search in.

        It refuses too few rows or clusters for the moments, and too few moments for the parameters.
        """
        functions, kind = expressions.on(sample), "moment" if self.moments else "residual"
        for text, function in zip(expressions.texts, functions, strict=True):
            require_finite(function.values(space.start), sample, f"the {kind} {quoted([text])}")
        functions, space = reparametrize(functions, space, self.null)
        names, instruments = self._independent_instruments(expressions, sample)
        products = [text if name is None else f"({text}) * ({name})" for text in expressions.texts for name in names]
        moments = MomentConditions(
            functions, instruments, products, MomentCovariance(self.vcov, self.center, sample), space
        )
        _warn_dropped("moments", moments.dropped)
        count = len(moments.names)
        if sample.n <= count:
            raise Problem(
                "too_few_observations", f"{sample.n:,} rows are too few for {count:,} moments. Use more rows."
            )
        self._require_enough(count, " once the redundant ones are dropped")
        if self.estimator == "one_step":
            moments.moment_covariance.require_clusters(2, "a clustered covariance")
        else:
            moments.moment_covariance.require_clusters(count + 1, f"the weight matrix of {count:,} moments")
        return moments, space

    def _instruments(self, expressions: Expressions) -> tuple[Node, ...]:
        return tuple(expressions.of_data(text, "instrument") for text in self.instruments)

    def _independent_instruments(self, expressions: Expressions, sample: Sample) -> tuple[list[str | None], Matrix]:
        """The constant's name is None."""
        names: list[str | None] = [*[None] * self.constant, *self.instruments]
        require_memory(4 * (sample.n + len(names)) * len(names) * len(expressions.texts), "the moments")
        columns = [np.ones(sample.n)] * self.constant + list(map(sample.numbers, self._instruments(expressions)))
        kept = independent_columns(side_by_side(*columns)).tolist()
        _warn_dropped("instruments", [str(name) for j, name in enumerate(names) if j not in kept])
        if not kept:
            self._require_enough(0, ", since the instruments are all 0")
        return [names[j] for j in kept], side_by_side(*(columns[j] for j in kept))

    def _require_enough(self, count: int, when: str) -> None:
        if count < len(self.parameters):
            raise Problem(
                "not_identified",
                f"The parameters {quoted(self.parameters)} need at least {len(self.parameters)} moments, and there "
                f"{'is' if count == 1 else 'are'} {count}{when}. Add moments or instruments.",
            )


def _warn_dropped(what: str, names: list[str]) -> None:
    if names:
        warn("collinear_dropped", f"Dropped as collinear with earlier {what}: {quoted(names, most=100)}.")
