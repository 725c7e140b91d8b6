"""`describe` and `mean_test` for all groups of `by` at once. A group in which a variable is constant is run alone."""

from dataclasses import replace

import numpy as np
from scipy import special

from estimation.contract.groups.batch import Batch
from estimation.contract.groups.results import GroupResults
from estimation.contract.groups.rows import GroupedRows
from estimation.contract.inference import estimate_columns
from estimation.contract.result import Json, keyed_table
from estimation.language.column import label_text
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, spell
from estimation.models.descriptive.describe import DescribeRequest
from estimation.models.descriptive.mean_test import MeanTestRequest
from estimation.numerics.arrays import Mask, Vector, side_by_side
from estimation.numerics.batched import batched_gram
from estimation.numerics.distributions import tail_p
from estimation.numerics.moments import jarque_bera

_QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}
_MOST_VARIABLES = 64
_SPREADS = (1e-50, 1e50)
"""Outside this range the fourth powers of the deviations may underflow or overflow."""


def batched_describe(request: DescribeRequest, rows: GroupedRows, results: GroupResults) -> None:
    needs = request.needs(rows.sample.frame)
    batch = Batch.select(rows, needs, results, drops_rows=False)
    if batch is None or len(needs.numbers) > _MOST_VARIABLES:
        return
    columns = {spell(node): batch.sample.numbers(node) for node in needs.numbers}
    is_complete = np.logical_and.reduce([np.isfinite(values) for values in columns.values()])
    enough = batch.sum(is_complete) >= 2
    if not enough.any():
        return
    kept = batch.repeat(enough)
    batch, is_complete, columns = batch.take(enough), is_complete[kept], {n: v[kept] for n, v in columns.items()}
    summaries = {name: _summary(batch, values) for name, values in columns.items()}
    complete = _only(batch, is_complete)
    deviations = side_by_side(*(complete.centered(values[is_complete])[1] for values in columns.values()))
    products = batched_gram(deviations, complete.starts)
    lengths = np.sqrt(np.einsum("gii->gi", products))
    own = _varies(lengths).all(axis=1) & np.logical_and.reduce([_varies(each["sd"]) for each in summaries.values()])
    if not own.any():
        return
    correlation = (products / lengths[:, :, None] / lengths[:, None, :])[own].clip(-1, 1)
    correlation[:, np.arange(len(columns)), np.arange(len(columns))] = 1

    done, estimates, tests = batch.take(own), [], []
    for name, summary in summaries.items():
        fields = {key: values[own] for key, values in summary.items()}
        mean, n = fields.pop("mean"), fields["n"]
        estimates.append(
            {"term": name} | estimate_columns(mean, fields["sd"] / np.sqrt(n), n - 1, request.level) | fields
        )
        statistic = jarque_bera(n, fields["skewness"], fields["kurtosis"])
        test = {"name": f"jarque_bera[{name}]", "statistic": statistic, "distribution": "chi2", "df": 2, "df2": None}
        tests.append(test | {"p_value": special.chdtrc(2, statistic)})
    done.add_rows("estimates", estimates)
    done.add_rows("tests", tests)
    done.add_rows("statistics", [{"nobs": done.sizes, "complete_rows": complete.sizes[own]}])
    done.add_summaries()
    names = list(columns)
    matrices = keyed_table({"variable": done.tiled(names)}, names, correlation.reshape(-1, len(names)))
    results.add_table("correlation", np.repeat(done.groups, len(names)), matrices)


def batched_mean_test(request: MeanTestRequest, rows: GroupedRows, results: GroupResults) -> None:
    batch = Batch.select(rows, request.needs(rows.sample.frame), results)
    if batch is None or "ref" in request.model_fields_set:
        return
    arms, labels = np.zeros(batch.sample.n, np.int32), [""]
    if request.group is not None:
        levels, values = batch.sample.levels(Name.of(request.group))
        if levels.count != 2:
            return
        arms, labels = levels.codes, [label_text(label) for label in values.labels()]
    enough = np.logical_and.reduce([batch.sum(arms == arm) >= 2 for arm in range(len(labels))])
    if not enough.any():
        return
    arms, batch = arms[batch.repeat(enough)], batch.take(enough)
    variable = batch.sample.numbers(parse_expression(request.variable))
    summaries = [_moments(_only(batch, arms == arm), variable[arms == arm])[0] for arm in range(len(labels))]
    own = np.logical_and.reduce([_varies(each["sd"]) for each in summaries])
    if not own.any():
        return
    n, means, sds = (np.array([each[key][own] for each in summaries]) for key in ("n", "mean", "sd"))
    errors = sds / np.sqrt(n)
    std_error = np.sqrt(np.square(errors).sum(axis=0))
    welch = n[0] - 1 if request.group is None else 1 / np.sum((errors / std_error) ** 4 / (n - 1), axis=0)
    df = welch if request.distribution == "t" else None
    term, estimate = ("mean", means[0]) if request.group is None else ("difference", means[0] - means[1])
    statistic = (estimate - request.null_value) / std_error
    tested = {"statistic": statistic, "p_value": tail_p(statistic, df, request.alternative)}
    estimates = [{"term": term} | estimate_columns(estimate, std_error, df, request.level) | tested]
    for arm in range(2) if request.group is not None else ():
        columns = estimate_columns(means[arm], errors[arm], None if df is None else n[arm] - 1, request.level)
        estimates.append({"term": f"mean[{labels[arm]}]"} | columns | {"n": n[arm]})
    done = batch.take(own)
    test = {"name": "mean_test", "statistic": statistic, "distribution": request.distribution, "df": df, "df2": None}
    done.add_rows("estimates", estimates)
    done.add_rows("tests", [test | tested])
    done.add_rows("statistics", [{"nobs": done.sizes}])
    done.add_summaries()


def _only(batch: Batch, rows: Mask) -> Batch:
    """For sums over some of the rows, of which each group must have one."""
    return batch if rows.all() else replace(batch, starts=np.append(0, np.cumsum(batch.sum(rows), dtype=np.int64)))


def _varies(spreads: Vector) -> Mask:
    return (spreads > _SPREADS[0]) & (spreads < _SPREADS[1])


def _moments(batch: Batch, values: Vector) -> tuple[Json, Vector]:
    """With the deviations from the means."""
    means, deviations = batch.centered(values)
    return {"mean": means, "n": batch.sizes, "sd": np.sqrt(batch.sum(deviations**2) / (batch.sizes - 1))}, deviations


def _summary(batch: Batch, column: Vector) -> Json:
    finite, values = _only(batch, np.isfinite(column)), column[np.isfinite(column)]
    moments, deviations = _moments(finite, values)
    n, squares = finite.sizes, deviations**2
    variance = finite.sum(squares) / n
    by_value = np.argsort(values)
    ordered = values[
        by_value[np.argsort(finite.repeat(np.arange(batch.count, dtype=np.int32))[by_value], kind="stable")]
    ]
    summary = {"mean": moments["mean"], "n": n, "missing": batch.sizes - n, "sd": moments["sd"]}
    for name, share in _QUANTILES.items():
        below, fraction = np.divmod(share * (n - 1), 1)
        low, high = (ordered[finite.starts[:-1] + np.minimum(below.astype(np.int64) + step, n - 1)] for step in (0, 1))
        summary[name] = low + fraction * (high - low)
    skewness = finite.sum(squares * deviations) / n / variance**1.5
    return summary | {"skewness": skewness, "kurtosis": finite.sum(squares**2) / n / variance**2}
