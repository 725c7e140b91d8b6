"""From draws to estimates, for `bayes` and for `delta` on its draws.

Draws are an array by chain, iteration and term.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from estimation.contract.result import Json, Result, table
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.tree import Node
from estimation.limits import require_memory
from estimation.models.bayes.mcmc.diagnostics import ess_bulk, ess_mean, ess_tail, r_hat
from estimation.notices import warn
from estimation.numerics.arrays import Cube, Matrix
from estimation.numerics.threads import parallel_map

_MAX_R_HAT, _MIN_ESS = 1.01, 400
_DIAGNOSTICS = ("r_hat", "ess_bulk", "ess_tail")


def summarize(names: Sequence[str], draws: Cube, level: float) -> Result:
    """The estimates and the table `draws`."""
    chains, length, size = draws.shape
    rows = parallel_map(lambda j: _estimate(names[j], draws[:, :, j].copy(), level), range(size), draws.size)
    keys = {"chain": np.repeat(np.arange(chains) + 1, length), "draw": np.tile(np.arange(length) + 1, chains)}
    columns = {_unused(key, names): values for key, values in keys.items()}
    return Result(
        estimates=rows,
        tables={"draws": table(columns | dict(zip(names, draws.reshape(-1, size).T, strict=True)))},
        state={"posterior_chains": chains},
    )


def warn_of_mixing(rows: Sequence[Json], remedy: str) -> None:
    poor = [row for row in rows if not (row["r_hat"] <= _MAX_R_HAT and row["ess_bulk"] >= _MIN_ESS <= row["ess_tail"])]
    if poor:
        warn(
            "poor_mixing",
            f"The chains have not mixed well for {quoted([row['term'] for row in poor], most=20)}: r_hat is above "
            f"{_MAX_R_HAT}, an effective sample size is below {_MIN_ESS}, or the draws do not move. Do not rely on "
            f"these estimates yet. {remedy}",
        )


def is_posterior(result: Result) -> bool:
    return "posterior_chains" in result.state


def posterior_functions(earlier: Result, nodes: Mapping[str, Node], level: float) -> Result:
    """Each function on every draw of a Bayesian result."""
    stored: pa.Table = earlier.tables["draws"]
    require_memory(3 * stored.num_rows * (stored.num_columns + len(nodes)), "the functions of the draws")
    functions = CoefficientFunctions(list(nodes.values()), stored.column_names[2:], earlier.dropped_terms)
    values = functions.values(np.array([column.to_numpy() for column in stored.columns[2:]]).T)
    for name, failures in zip(nodes, (~np.isfinite(values)).sum(axis=0), strict=True):
        if failures:
            raise Problem(
                "invalid_values",
                f"{quoted([name])} is not finite in {failures:,} of the {len(values):,} draws. Look for a division by "
                "0, or the logarithm or root of a term that can be negative.",
            )
    result = summarize(list(nodes), values.reshape(earlier.state["posterior_chains"], -1, len(nodes)), level)
    result.sample = earlier.sample
    steady = [row["term"] for row in result.estimates if np.isnan([row[field] for field in _DIAGNOSTICS]).any()]
    if steady:
        warn("fixed_term", f"Some diagnostics are null for {quoted(steady)}, which is the same in all or most draws.")
    warn_of_mixing([row for row in result.estimates if row["term"] not in steady], 'Fit again with more "draws".')
    return result


def _estimate(name: str, draws: Matrix, level: float) -> Json:
    low, median, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2])
    deviation = (draws - median).std(ddof=1)
    return {
        "term": name,
        "estimate": median + (draws - median).mean(),
        "std_error": deviation,
        "statistic": None,
        "p_value": None,
        "conf_low": low,
        "conf_high": high,
        "median": median,
        "prob_positive": (draws > 0).mean(),
        "r_hat": r_hat(draws),
        "ess_bulk": ess_bulk(draws),
        "ess_tail": ess_tail(draws),
        "mcse": deviation / np.sqrt(ess_mean(draws)),
    }


def _unused(key: str, names: Sequence[str]) -> str:
    return _unused(f"_{key}", names) if key in names else key
