"""A fitted generalized linear model: its sample, its design without separated rows, and its report."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import GenerativeFit, IndexFit
from estimation.contract.inference import estimates_result, wald_test
from estimation.contract.result import Result
from estimation.covariance.likelihood import likelihood_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.outcomes import CodedOutcome, read_outcome, require_variation
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import spell
from estimation.models.glm import checks
from estimation.models.glm.goodness_of_fit import fits_exactly, goodness_of_fit, pearson_dispersion
from estimation.models.glm.no_variation import without_variation
from estimation.models.glm.request import GlmRequest
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.glm.families import POISSON, Fractional
from estimation.numerics.glm.maximum_likelihood import Maximum, Separated, maximize, with_expected_information
from estimation.numerics.glm.newton import Glm
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.least_squares import require_estimable, warn_collinear
from estimation.regression.likelihood.inference import check_likelihood_inference
from estimation.regression.within import Within, absorbed_effects


class GlmFit(IndexFit):
    capabilities: ClassVar[tuple[str, ...]] = (*IndexFit.capabilities, "marginal_effects")

    def __init__(
        self,
        request: GlmRequest,
        sample: Sample,
        outcome: CodedOutcome | None = None,
        start: Mapping[str, float] | None = None,
        progress: Callable[[int], None] = lambda iteration: None,
    ) -> None:
        """`outcome` is given for a refit, and `start` holds starting values for the coefficients, by term."""
        self.request, self.family, self.link = request, request.family, request.family.link
        self.formula, self.offset = request.read_formula(sample.frame), request.offset_node
        self._is_refit = outcome is not None
        if outcome is None:
            outcome = read_outcome(self.family, self.formula.outcome, sample)
        else:
            require_variation(self.family, self.formula.outcome, outcome)
        self.sample, self.observed = sample, outcome
        self._drop_without_variation("no_variation")
        self.maximum = self._maximize(start or {}, progress)
        self.outcome, self.terms, self.estimates = self.observed.values, self.design.names, self.maximum.coefficients
        self.parameters = len(self.terms) + (0 if self.effects is None else self.effects.parameters)
        self.estimate_ancillary(progress)

    @classmethod
    def of(cls, request: GlmRequest, context: Context) -> Self:
        start = None if context.earlier is None else {row["term"]: row["estimate"] for row in context.earlier.estimates}
        return cls(request, context.sample(request), None, start, lambda i: context.progress(i, None, "iterations"))

    def estimate_ancillary(self, progress: Callable[[int], None]) -> None:
        """For a family with parameters besides its mean: estimate them, and append them to the terms."""

    @property
    def uses_expected_information(self) -> bool:
        return self.request.vcov.type == "expected"

    @cached_property
    def is_exact(self) -> bool:
        return fits_exactly(self.model, self.maximum)

    @cached_property
    def information(self) -> Maximum:
        """The maximum, with the information that the covariance uses."""
        return with_expected_information(self.model, self.maximum) if self.uses_expected_information else self.maximum

    @cached_property
    def sandwich(self) -> Sandwich:
        at = self.information
        scores = Scores(at.within, np.zeros(self.sample.n) if self.is_exact else at.scores, at.root)
        return Sandwich(at.root, scores, self.sample, self.parameters, at.projection, self.design.names)

    @cached_property
    def covariance(self) -> Covariance:
        return likelihood_covariance(self.sandwich, self.request.vcov)

    @property
    def linear_predictor(self) -> Vector:
        return self.maximum.linear_predictor

    def refit(self, draw: Draw) -> Self:
        return self._again(self.sample.resample(draw), self.observed.take(draw.positions))

    def report(self, level: float) -> Result:
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        reasons = ["no_variation", "separated"] if self.family.drops_separated_rows else ["no_variation"]
        result.sample = self.sample.summary()
        result.sample["dropped"] |= {reason: self.sample.dropped.get(reason, 0) for reason in reasons}
        self.describe(result)
        self.check_inference(result)
        if slopes := [j for j, term in enumerate(self.design.names) if term != INTERCEPT]:
            result.tests.append(wald_test("wald_slopes", self.estimates[slopes], self.covariance.of_terms(slopes)))
        explained = spell(self.formula.outcome)
        if self.observed.labels is not None:
            result.statistics["event"] = self.observed.labels[1]
            explained += f" = {self.observed.labels[1]}"
        title = f"{self.family.name.capitalize()} model of {explained}"
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, title)
        return result

    @abstractmethod
    def describe(self, result: Result) -> None:
        """Add the family's statistics, tests and warnings to the report."""

    def check_inference(self, result: Result, **options: Any) -> None:
        """On the coefficients alone, with any ancillary parameters taken as known."""
        names = self.design.names
        covariance = self.covariance.of_terms(slice(len(names)))
        options |= {"formula": self.formula, "curvature": self.information.curvatures}
        check_likelihood_inference(self.request, self.sandwich, covariance, names, **options)

    def _again(self, sample: Sample, outcome: CodedOutcome) -> Self:
        return type(self)(self.request, sample, outcome, dict(zip(self.terms, self.estimates, strict=True)))

    def _maximize(self, start: Mapping[str, float], progress: Callable[[int], None]) -> Maximum:
        """Where the family allows it, separated rows are dropped and the model is set up again without them."""
        separating: list[str] = []
        while True:
            within, collinear, demeaned = self._set_up()
            names = self.design.names
            guess = np.array([start[name] for name in names]) if start.keys() >= set(names) else None
            try:
                maximum = maximize(self.model, self.request.max_iterations, guess, demeaned, progress)
                break
            except Separated as found:
                separating_terms = [names[j] for j in found.columns]
                if not self.family.drops_separated_rows:
                    raise self._separation(separating_terms, int(found.rows.sum())) from None
                separating += separating_terms
                self._drop(found.rows, "separated")
                self._drop_without_variation("separated")
        self._warn_of_dropped_rows(list(dict.fromkeys(separating)))
        warn_collinear(collinear, within)
        return maximum

    def _set_up(self) -> tuple[Within, list[str], Matrix | None]:
        """Build the design and the model. Also returns the collinear terms, and x net of any fixed effects."""
        sample = self.sample
        self.effects = absorbed_effects(sample, self.formula)
        design = Design.of(self.formula.regressors, sample, absorbed=bool(self.formula.effects))
        within = Within(sample, sample.weights, self.effects)
        (columns,) = within.prepare((design.names, design.matrix(sample)))
        kept = independent_columns(columns.values, columns.floors)
        self.design, collinear = design.keep(kept), [name for j, name in enumerate(design.names) if j not in kept]
        with collecting():
            require_estimable(within, sample.n, self.design.names, collinear)
        x, demeaned = columns.take(kept).values, None
        del columns
        if self.effects is not None:
            demeaned = x if within.root_weights is None else np.divide(x, within.root_weights[:, None], out=x)
        if self.effects is not None or sample.weights is not None:
            del x  # undoing the weights would leave rounding, and separation depends on exact ties
            x = self.design.matrix(sample)
        offset = None if self.offset is None else sample.numbers(self.offset)
        self.model = Glm(self.family, x, self.observed.values, sample.weights, offset, self.effects)
        return within, collinear, demeaned

    def _drop_without_variation(self, reason: str) -> None:
        if self.formula.effects:
            sets = [self.sample.groups(*term) for term in self.formula.effects]
            self._drop(without_variation(sets, self.family.signs(self.observed.values)), reason)

    def _drop(self, unwanted: Mask, reason: str) -> None:
        if unwanted.any():
            rest = self.sample.without(unwanted, reason).require_rows()
            self.sample = replace(rest, scales=self.sample.scales) if self._is_refit else rest
            self.observed = self.observed.take(~unwanted)

    def _cause(self, terms: list[str]) -> str:
        named = quoted(terms, most=20) if len(terms) < 2 else f"a combination of {quoted(terms, most=20)}"
        if self.effects is None:
            return named
        return f"{named} with the fixed effects" if terms else "a combination of the fixed effects"

    def _separation(self, terms: list[str], rows: int) -> Problem:
        remedy = "Drop or coarsen such a term, or leave those rows out" if terms else "Absorb fewer or coarser effects"
        if self.family.is_binary:
            remedy += '; or ask for "bayes", whose priors keep the estimates finite'
        return Problem(
            "separation",
            f"The likelihood has no maximum: {self._cause(terms)} predicts {quoted([spell(self.formula.outcome)])} "
            f"perfectly in {rows:,} or more of the {self.sample.n:,} rows used, so the estimates would grow without "
            f"limit. {remedy}.",
        )

    def _warn_of_dropped_rows(self, separating: list[str]) -> None:
        outcome = quoted([spell(self.formula.outcome)])
        if count := self.sample.dropped.get("no_variation"):
            uniform = {"binary": "never varies", "fraction": "is always 0 or always 1"}.get(
                self.family.support, "is always 0"
            )
            warn(
                "no_variation",
                f"Dropped {count:,} rows: those of fixed-effect groups in which {outcome} {uniform}, and any left "
                "alone in a group. They say nothing about the coefficients.",
            )
        if count := self.sample.dropped.get("separated"):
            warn(
                "separated",
                f"Dropped {count:,} rows: those in which {self._cause(separating)} predicts perfectly that {outcome} "
                "is 0, and any left alone in a group. With them the likelihood has no maximum.",
                separating,
            )


class GenerativeGlmFit(GlmFit, GenerativeFit):
    """A binary, fractional or Poisson model, whose likelihood has no parameter besides the mean."""

    capabilities: ClassVar[tuple[str, ...]] = GenerativeFit.capabilities

    def with_outcome(self, outcome: Vector) -> Self:
        return self._again(self.sample, replace(self.observed, values=outcome))

    def draw_outcome(self, random: np.random.Generator) -> Vector:
        return self.family.draw(self.linear_predictor, random)

    def check_inference(self, result: Result, **options: Any) -> None:
        """A binary outcome's variance follows from its mean, and `overdispersion` covers that of a count."""
        is_covered = self.family.is_binary or result.statistics.get("dispersion", 0) > checks.OVERDISPERSED
        super().check_inference(
            result, check_variance=not is_covered, model_based=checks.model_based_remedy(self.request)
        )

    def describe(self, result: Result) -> None:
        has_ratio_test = self.design.has_intercept and not isinstance(self.family, Fractional)
        slopes = len(self.terms) - 1 if has_ratio_test else 0
        result.statistics, result.tests = goodness_of_fit(self.model, self.maximum, self.parameters, slopes)
        checks.check_exact_fit(self.is_exact, self.request.vcov.type)
        if self.family is POISSON:
            result.statistics["dispersion"] = pearson_dispersion(self.model, self.linear_predictor, self.parameters)
            checks.check_poisson(
                self.request, self.model, self.maximum, result.statistics["dispersion"], self.parameters
            )
            return
        if self.family.is_binary:
            checks.check_binary(self.request, self.model)
        checks.check_incidental_parameters(self.request, self.formula, self.model, result.estimates, self.sample.frame)
