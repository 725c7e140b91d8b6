"""Designs for `cox` and `kaplan_meier`. The regressor has no effect on the hazard."""

import numpy as np

from bench.size import Design, Table
from bench.size.tables import Draw, cluster

COX = {"method": "cox", "formula": "time ~ x", "event": "event"}


def durations(groups: int, size: int, frailty: float = 0.0) -> Draw:
    """Exponential times, a third of them censored. x and a frailty of this deviation are shared within a `group`."""

    def draw(random: np.random.Generator) -> Table:
        group = np.repeat(np.arange(groups), size)
        time = random.exponential(np.exp(random.normal(0, frailty, groups))[group])
        censoring = random.exponential(2, len(group))
        return {"group": group, "x": group % 2, "time": np.minimum(time, censoring), "event": time < censoring}

    return draw


DESIGNS = [
    Design("independent durations", durations(300, 1), COX, True),
    Design("a shared frailty, not clustered", durations(80, 6, 1), COX, False),
    Design("a shared frailty, clustered", durations(80, 6, 1), COX | {"vcov": cluster("group")}, True),
    Design(
        "the log-rank test",
        durations(200, 1),
        {"method": "kaplan_meier", "time": "time", "event": "event & time < 2", "group": "x"},
        True,
        rejects=lambda job: job.test("log_rank")["p_value"] < 0.05,
    ),
]
