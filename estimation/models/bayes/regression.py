"""Bayesian linear, logit, probit and Poisson regression from a formula. R: `rstanarm::stan_glm`.

The default priors are weakly informative and follow the units of the data, as rstanarm's do (after Gelman, Jakulin,
Pittau and Su, 2008). With s the outcome's standard deviation, or 1 outside the Gaussian family:

    slope ~ N(0, (2.5·s / sd(x))²)      constant at the mean of x ~ N(ȳ or 0, (2.5·s)²)      σ ~ Exponential(1/s)
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.needs import Needs
from estimation.design.outcomes import CodedOutcome, check_outcome, read_outcome
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, category_of, is_category, read_formula
from estimation.language.tree import Node, spell
from estimation.limits import require_memory
from estimation.models.bayes.mcmc.likelihoods import GaussianLikelihood, GlmLikelihood, LogitLikelihood
from estimation.models.bayes.model import OTHERS, BayesianModel, PriorTerm, by_term, normalized_key, unknown_key
from estimation.models.bayes.priors import Flat, Gamma, InverseGamma, Normal, Prior
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.glm.families import FAMILIES, LOGIT, Family
from estimation.numerics.glm.maximum_likelihood import Separated, maximize
from estimation.numerics.glm.newton import Glm
from estimation.regression.least_squares import Regression, regress
from estimation.regression.within import Within

_PRIOR_WIDTH = 2.5

_MIN_RELATIVE_STEP = 1e-9
"""A start that is moved off a bound moves by at least this share of it, so that the two differ in floating point."""


def regression_needs(
    text: str, family_name: str, priors: Mapping[str, Prior], scaled: Iterable[str], frame: Frame
) -> Needs:
    """What the regression reads. It also refuses keys of `priors` and `proposal_scale` that cannot name a term."""
    formula, family = read_formula(text, frame.names), FAMILIES.get(family_name)
    if formula.effects or formula.instruments is not None:
        raise Problem("invalid_request", '"bayes" takes no "|" parts in its formula. For fixed effects write C(group).')
    needs = Needs.of(formula, text_outcome=family is not None)
    needs.check(frame)
    names = _term_patterns(formula, frame)
    if family is not None:
        check_outcome(family, formula.outcome, frame)
    elif "sigma" in map(normalized_key, names):
        raise Problem("invalid_request", '"sigma" names the errors\' standard deviation. Copy the column in "columns".')
    else:
        _sigma(priors, names, 1.0).range  # noqa: B018
        names.append("sigma")
    pattern = re.compile("|".join(re.escape(normalized_key(name)).replace("…", ".*") for name in names), re.DOTALL)
    special = (OTHERS,) if family else (OTHERS, "sigma2")
    for field, keys in (("priors", [key for key in priors if key not in special]), ("proposal_scale", scaled)):
        for key in keys:
            if not pattern.fullmatch(normalized_key(key)):
                raise unknown_key(key, names, field)
    return needs


def regression_model(text: str, family_name: str, priors: Mapping[str, Prior], sample: Sample) -> BayesianModel:
    formula, family = read_formula(text, sample.frame.names), FAMILIES.get(family_name)
    outcome = _numbers(formula.outcome, sample) if family is None else read_outcome(family, formula.outcome, sample)
    design, within, y = Design.of(formula.regressors, sample), Within(sample, None, None), outcome.values
    require_memory(4 * sample.n * len(design.names), "the design matrix")
    prepared = within.prepare(([spell(formula.outcome)], y), (design.names, design.matrix(sample)))
    regression = regress(within, *prepared).require_estimable()
    x, names = regression.x.values, regression.x.names
    mean, spread = (y.mean(), y.std(ddof=1)) if family is None else (0.0, 1.0)
    reserved = [OTHERS, *(key for key in ("sigma", "sigma2") if family is None and key not in names)]
    own = by_term({key: priors[key] for key in priors if key not in reserved}, names, "priors", regression.dropped)
    defaults = _default_priors(names, x, mean, spread)
    terms = [PriorTerm(name, own.get(name, priors.get(OTHERS, defaults[name]))) for name in names]
    centering = np.r_[0.0, x[:, 1:].mean(axis=0)] * (names[0] == INTERCEPT and terms[0].prior is defaults[INTERCEPT])
    step_sizes = spread / np.linalg.norm(x, axis=0)
    if family is None:
        return _gaussian([*terms, _sigma(priors, names, spread)], regression, centering, np.r_[step_sizes, spread])
    _refuse_separation(family, terms, x - centering, y)
    start = np.zeros(len(terms))
    start[0] = family.link(y.mean(keepdims=True))[0] if names[0] == INTERCEPT else 0
    likelihood = LogitLikelihood(x, y) if family is LOGIT else GlmLikelihood(family, x, y)
    return BayesianModel(
        terms, likelihood, _inside(start, terms, step_sizes), centering, outcome.labels[1] if outcome.labels else None
    )


def _term_patterns(formula: Formula, frame: Frame) -> list[str]:
    """The terms' names, with `[…]` for any level."""

    def piece(node: Node) -> str:
        return spell(category_of(node)[0]) + "[…]" * (is_category(node) or frame.evaluate(node).kind == "text")

    return [INTERCEPT] * formula.regressors.intercept + [
        ":".join(map(piece, term)) for term in formula.regressors.terms
    ]


def _numbers(node: Node, sample: Sample) -> CodedOutcome:
    if not np.ptp(y := sample.numbers(node)):
        raise Problem(
            "invalid_values",
            f'{quoted([spell(node)])} is {y[0]:g} in all rows used, so there is nothing to explain. Check "where".',
        )
    return CodedOutcome(y)


def _default_priors(names: Sequence[str], x: Matrix, mean: float, spread: float) -> dict[str, Prior]:
    deviations = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), 1)
    return {
        name: Normal(mean=mean if name == INTERCEPT else 0, sd=_PRIOR_WIDTH * spread / deviation)
        for name, deviation in zip(names, deviations, strict=True)
    }


def _sigma(priors: Mapping[str, Prior], regressors: Sequence[str], spread: float) -> PriorTerm:
    squared = "sigma2" in priors and "sigma2" not in regressors
    if squared and "sigma" in priors:
        raise Problem("invalid_request", '"priors" takes "sigma" or its square "sigma2", and not both.')
    prior = priors.get("sigma2" if squared else "sigma", Gamma(shape=1, rate=1 / spread))
    return PriorTerm("sigma", prior, (0, np.inf), squared)


def _gaussian(terms: list[PriorTerm], regression: Regression, centering: Vector, step_sizes: Vector) -> BayesianModel:
    n, rss, sigma = regression.n, regression.rss, terms[-1]
    if rss == 0 and sigma.range[0] == 0 and not isinstance(sigma.prior, InverseGamma):
        raise Problem(
            "invalid_values",
            'The regressors explain the outcome exactly, so "sigma" collapses to 0. Check that the outcome is not '
            'among them, or give "sigma" an "inverse_gamma" prior.',
        )
    likelihood = GaussianLikelihood(regression.solution.r, regression.coefficients, rss, n)
    start = _inside(np.r_[regression.coefficients, np.sqrt(rss / n)], terms, step_sizes)
    return BayesianModel(terms, likelihood, start, np.r_[centering, 0.0])


def _inside(guess: Vector, terms: Sequence[PriorTerm], step_sizes: Vector) -> Vector:
    """Starting values: the guess, moved one step inside its range where it lies outside."""
    lower, upper = np.array([term.range for term in terms]).T
    step_sizes = np.minimum(
        np.maximum(step_sizes, _MIN_RELATIVE_STEP * np.abs(guess.clip(lower, upper))), (upper - lower) / 2
    )
    return np.where(guess <= lower, lower + step_sizes, np.where(guess >= upper, upper - step_sizes, guess))


def _refuse_separation(family: Family, terms: Sequence[PriorTerm], x: Matrix, y: Vector) -> None:
    """Only the columns with flat priors can make the posterior improper."""
    if not (flat := [j for j, term in enumerate(terms) if isinstance(term.prior, Flat)]):
        return
    try:
        with suppress(Problem):
            maximize(Glm(family, np.asfortranarray(x[:, flat]), y), max_iterations=200)
    except Separated as separated:
        names = [terms[flat[j]].name for j in separated.columns] or [terms[j].name for j in flat]
        raise Problem(
            "separation",
            f"{quoted(names)} can predict the outcome perfectly in {separated.rows.sum():,} rows, so under flat priors "
            'there is no posterior. Give these terms a proper prior, or leave them out of "priors" for the default.',
        ) from None
