"""`bayes`: draws from the posterior distribution p(θ | y) ∝ p(y | θ)·p(θ), by Markov chain Monte Carlo.

Each chain is one part of the job. The samplers are in `mcmc/`. R: `rstanarm::stan_glm`. Stata: `bayesmh`.
See Gelman, Carlin, Stern, Dunson, Vehtari and Rubin (2013).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts, random_stream
from estimation.contract.result import Result, matrix_table
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.models.bayes.mcmc.chain import Sampler, Transform, dispersed_start, run_chain
from estimation.models.bayes.mcmc.metropolis import metropolis
from estimation.models.bayes.mcmc.transforms import AffineTransform, BoundedTransform, best_transform
from estimation.models.bayes.plots import density_plot, trace_plot
from estimation.models.bayes.request import BayesRequest
from estimation.models.bayes.summary import summarize, warn_of_mixing
from estimation.notices import warn
from estimation.numerics.arrays import Cube, Mask


class _Chains:
    def __init__(self, request: BayesRequest, sample: Sample) -> None:
        self.request, self.sample, self.model = request, sample, request.model(sample)
        self.size, self.scales = len(self.model.terms), request.proposal_scales(self.model.names)
        require_memory(self.size * (4 * request.chains * request.draws + 2 * request.warmup), "the draws")
        if not np.isfinite(self.model.posterior.density(self.model.start)[0]):
            raise Problem(
                "invalid_values",
                "The posterior density cannot be computed at the start: a prior lies very far from it or from what "
                "the data allow. Check the priors' units.",
            )

    @cached_property
    def transform(self) -> BoundedTransform:
        return best_transform(self.model.posterior, *self.model.posterior.approximation(self.model.start))

    def run(self, number: int, advance: Advance) -> pa.Table:
        request, random = self.request, random_stream(self.request.seed or 0, number)
        advance(0, "warmup")
        coordinates: Transform = self.transform
        start = dispersed_start(coordinates.density, self.size, random)
        if request.sampler == "nuts":
            sampler = Sampler.no_u_turn(self.size, request.target_acceptance)
        elif self.scales is None:
            sampler = Sampler.random_walk(self.size)
        else:
            coordinates = AffineTransform(self.model.posterior, coordinates.parameters(start), np.diag(self.scales))
            sampler, start = Sampler(metropolis, step=1.0), np.zeros(self.size)

        def progress(done: int) -> None:
            advance(done, "warmup" if done <= request.warmup else "sampling")

        draws = run_chain(sampler, coordinates, start, request.warmup, request.draws, random, progress)
        columns = {str(j): values for j, values in enumerate(draws.parameters.T)}
        return pa.table(columns | {"acceptance": draws.acceptances, "divergent": draws.divergent})

    def combine(self, tables: Sequence[pa.Table]) -> Result:
        request, names, whole = self.request, self.model.names, pa.concat_tables(tables)
        pooled = np.column_stack([column.to_numpy() for column in whole.columns[: self.size]])
        draws = pooled.reshape(request.chains, request.draws, self.size)
        result = summarize(names, draws, request.level)
        result.sample = self.sample.summary()
        result.statistics = {
            "nobs": self.sample.n,
            "chains": request.chains,
            "draws": request.draws,
            "acceptance_rate": whole["acceptance"].to_numpy().mean(),
        } | ({} if self.model.event is None else {"event": self.model.event})
        warn_of_mixing(result.estimates, self._remedy)
        if request.sampler == "nuts":
            divergent = whole["divergent"].to_numpy()
            result.statistics["divergences"] = int(divergent.sum())
            _warn_of_divergences(names, draws, divergent)
        result.tables["priors"] = self.model.priors_table()
        result.tables["vcov"] = matrix_table("term", names, np.atleast_2d(np.cov(pooled.T)))
        result.plots = {"trace": trace_plot(names, draws), "density": density_plot(self.model, draws)}
        return result

    @property
    def _remedy(self) -> str:
        if self.scales is not None:
            return 'Raise "draws", or leave "proposal_scale" out so that it is learned.'
        other = ', or use the sampler "nuts"' if self.request.sampler == "metropolis" else ""
        return f'Raise "warmup" and "draws"{other}. If that does not help, these terms need firmer priors.'


def _warn_of_divergences(names: Sequence[str], draws: Cube, divergent: Mask) -> None:
    """The warning names the terms whose values are most unusual where trajectories diverge."""
    if not divergent.any():
        return
    pooled = draws.reshape(len(divergent), -1)
    shifts = np.nan_to_num(np.abs(pooled[divergent].mean(axis=0) - pooled.mean(axis=0)) / pooled.std(axis=0))
    suspects = [names[j] for j in np.argsort(-shifts)[:3] if shifts[j] >= shifts.max() / 2]
    warn(
        "divergences",
        f"{divergent.sum():,} of the {len(divergent):,} trajectories diverged, above all at unusual values of "
        f'{quoted(suspects)}, so the draws may miss part of the posterior. Raise "target_acceptance" to 0.95 or more. '
        "Where the likelihood ends at an edge, write that as a bound.",
    )


@method(
    summary="Bayesian regression, or any written likelihood, by the no-U-turn sampler or Metropolis-Hastings.",
    example=Example(
        {
            "method": "bayes",
            "dataset": "$data",
            "family": "logit",
            "formula": "inlf ~ educ + kidslt6",
            "priors": {"educ": {"type": "normal", "mean": 0.1, "sd": 0.05}},
            "warmup": 300,
            "draws": 500,
            "seed": 1,
        },
        data="wooldridge/mroz",
    ),
    capabilities=("delta", "shrink"),
)
def bayes(request: BayesRequest, context: Context) -> Parts:
    chains = _Chains(request, context.sample(request))
    return Parts("warmup", [request.warmup + request.draws] * request.chains, chains.run, chains.combine)
