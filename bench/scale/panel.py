"""Random effects and Callaway-Sant'Anna beside the within fit of the same panel, and Arellano-Bond on its own."""

from functools import partial

import numpy as np
import pandas as pd

from bench.harness import Session, claim, seconds
from bench.tables import autoregressive_panel

INDEX = {"entity": "firm", "time": "year"}


def adopting_panel(firms: int) -> pd.DataFrame:
    """Ten years with shocks of their own. Firms are `treated` from any year but the first, or never."""
    random, table = np.random.default_rng(15), autoregressive_panel(firms)
    treated = table.year >= random.integers(1, 13, firms)[table.firm]
    return table.assign(treated=treated, y=table.y + treated + np.sin(table.year))


def main() -> None:
    session = Session()

    def time(method: str, dataset: str, **fields: object) -> float:
        return seconds(partial(session.run, method, dataset, index=INDEX, **fields), runs=5)

    large, formula = session.upload(adopting_panel(100_000)), "y ~ x0 + treated"
    within = time("panel", large, formula=formula)
    claim("within, 100,000 entities × 10 periods", within, unit=" s")
    for effects in ("entity", "twoways"):
        taken = time("panel", large, formula=formula, model="random", effects=effects)
        claim(f"random effects ({effects}) over within", taken / within, at_most=5)
    for control in ("never_treated", "not_yet_treated"):
        taken = time("did", large, outcome="y", treatment="treated", estimator="callaway_santanna", control=control)
        claim(f"Callaway-Sant'Anna ({control}) over within", taken / within, at_most=5)
    short = session.upload(autoregressive_panel(5_000))
    taken = time("dynamic_panel", short, formula="y ~ lag(y) + x0", steps=2, time_effects=False)
    claim("two-step Arellano-Bond, 5,000 entities × 10 periods", taken, unit=" s")


if __name__ == "__main__":
    main()
