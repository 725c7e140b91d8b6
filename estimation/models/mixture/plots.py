"""The plot of a fitted mixture."""

import numpy as np

from estimation.models.mixture.likelihood import memberships
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.kernel_density import kernel_density, rule_of_thumb
from estimation.plots.charts import ACCENT, MAIN, MUTED, Spec, category, chart, data, layer, quantity

_MOST_VALUES = 50_000


def mixture_plot(values: Vector, mixture: Matrix, name: str) -> Spec:
    """The grid is denser around each component, so that a narrow one keeps its shape."""
    bandwidth, single = rule_of_thumb(values), np.array([[values.mean()], [values.std()], [1.0]])
    low, high = values.min() - 3 * bandwidth, values.max() + 3 * bandwidth
    near = (mixture[0] + np.linspace(-3.5, 3.5, 41)[:, None] * mixture[1]).ravel()
    points = np.union1d(np.linspace(low, high, 201), near.clip(low, high))
    stride = -(-len(values) // _MOST_VALUES)
    curves = {
        "Mixture": np.exp(memberships(points, mixture)[1]),
        "Kernel estimate": kernel_density(np.sort(values)[stride // 2 :: stride], points, bandwidth),
        "Single normal": np.exp(memberships(points, single)[1]),
    }
    lines = data(
        value=np.tile(points, 3),
        density=np.concatenate(list(curves.values())),
        curve=np.repeat(list(curves), len(points)),
    )
    colors = category("curve", scale={"domain": list(curves), "range": [MAIN, ACCENT, MUTED]})
    body = layer("line", lines, x=quantity("value", name), y=quantity("density", "Density"), color=colors)
    return chart(
        f"Density of {name}", body, f"A mixture of {mixture.shape[1]} normal distribution{'s' * (mixture.shape[1] > 1)}"
    )
