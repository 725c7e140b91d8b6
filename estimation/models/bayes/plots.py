"""The chains by iteration, and each term's posterior beside its prior."""

from collections.abc import Sequence

import numpy as np

from estimation.models.bayes.model import BayesianModel, PriorTerm
from estimation.models.bayes.priors import Flat, Normal
from estimation.numerics.arrays import Cube, Vector
from estimation.numerics.kernel_density import kernel_density, rule_of_thumb
from estimation.plots.charts import MAIN, MUTED, Spec, category, chart, data, layer, quantity
from estimation.plots.distributions import MOST_PANELS, first_of, panels

_TRACE_POINTS = 1_000
"""The points drawn in one panel, over all chains."""

_MOST_DRAWS = 40_000


def trace_plot(names: Sequence[str], draws: Cube) -> Spec:
    chains, length, _ = draws.shape
    stride = -(-length * chains // _TRACE_POINTS)
    shown = np.arange(0, length, stride)
    keys = {"chain": np.repeat(np.arange(chains) + 1, len(shown)), "draw": np.tile(shown + 1, chains)}
    values = {f"term{j}": draws[:, shown, j].ravel() for j in range(min(len(names), MOST_PANELS))}
    mark = {"type": "line", "strokeWidth": 0.7, "opacity": 0.75}
    lines = [
        [layer(mark, x=quantity("draw", "Draw"), y=quantity(field, name), color=category("chain", "Chain"))]
        for field, name in zip(values, names, strict=False)
    ]
    notes = [first_of(MOST_PANELS, len(names), "terms"), f"One draw in {stride}" if stride > 1 else ""]
    body = panels(lines) | {"data": data(**keys, **values)}
    return chart("The chains after the warm-up", body, ". ".join(filter(None, notes)))


def density_plot(model: BayesianModel, draws: Cube) -> Spec:
    pooled = draws.reshape(-1, draws.shape[2])
    pooled = pooled[:: -(-len(pooled) // _MOST_DRAWS)]
    terms = [_first_term(model), *model.terms[1:MOST_PANELS]]
    body = panels([[_densities(term, pooled[:, j])] for j, term in enumerate(terms)])
    return chart("Posterior and prior densities", body, first_of(MOST_PANELS, len(model.terms), "terms"))


def _densities(term: PriorTerm, values: Vector) -> Spec:
    """A kernel density estimate of the posterior, reflected at the term's bounds, beside the prior's density."""
    bandwidth = rule_of_thumb(values) or (abs(values[0]) or 1) / 1000
    low, high = np.clip(np.quantile(values, [0.001, 0.999]) + bandwidth * np.array([-2, 2]), *term.range)
    edges = np.linspace(low, high, 81)
    points = (edges[1:] + edges[:-1]) / 2
    mirrored = [2 * bound - points for bound in term.range if low - 5 * bandwidth < bound < high + 5 * bandwidth]
    curves = {"Posterior": np.sum([kernel_density(values, each, bandwidth) for each in (points, *mirrored)], axis=0)}
    if np.isfinite(prior := term.prior_probabilities(edges) / np.diff(edges)).all():
        curves["Prior"] = prior
    lines = data(
        value=np.tile(points, len(curves)),
        density=np.concatenate(list(curves.values())),
        curve=np.repeat(list(curves), len(points)),
    )
    colors = category("curve", scale={"domain": ["Posterior", "Prior"], "range": [MAIN, MUTED]})
    height = quantity("density", "Density") | {"scale": {"zero": True}}
    return layer("line", lines, x=quantity("value", term.name, axis={"tickCount": 4}), y=height, color=colors)


def _first_term(model: BayesianModel) -> PriorTerm:
    """The default prior is for the constant at the mean of x. This is the prior it implies, if it is normal."""
    first = model.terms[0]
    parts = [(-share, term.prior) for share, term in zip(model.centering, model.terms, strict=True) if share]
    if not parts:
        return first
    normals = [(share, prior) for share, prior in [(1.0, first.prior), *parts] if isinstance(prior, Normal)]
    if len(normals) <= len(parts):
        return PriorTerm(first.name, Flat())
    mean, variance = np.sum([(share * prior.mean, (share * prior.sd) ** 2) for share, prior in normals], axis=0)
    return PriorTerm(first.name, Normal(mean=mean, sd=np.sqrt(variance)))
