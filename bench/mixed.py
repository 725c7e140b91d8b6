"""`mixed` beside lme4, on 1M rows in 10,000 groups with a random slope.

`RSCRIPT` may name the Rscript that has lme4.
"""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench.harness import Session, claim, seconds

_LME4 = """
d <- as.data.frame(matrix(readBin(commandArgs(TRUE), "double", 5e6), ncol = 5, byrow = TRUE))
names(d) <- c("x0", "x1", "x2", "id", "y")
suppressMessages(library(lme4))
control <- lmerControl(calc.derivs = FALSE)
taken <- system.time(fit <- lmer(y ~ x0 + x1 + x2 + (x0 | id), d, control = control))[["elapsed"]]
cat(taken, format(coef(summary(fit))["x0", 1:2], digits = 10))
"""


def grouped_table(rows: int = 1_000_000, groups: int = 10_000) -> pd.DataFrame:
    random = np.random.default_rng(4)
    id, x = random.integers(groups, size=rows), random.normal(size=(rows, 3))
    effects = random.multivariate_normal([0, 0], [[1, 0.2], [0.2, 0.25]], groups)[id]
    y = random.normal(x.sum(axis=1) + effects[:, 0] + effects[:, 1] * x[:, 0])
    return pd.DataFrame(x).add_prefix("x").assign(id=id, y=y)


def main() -> None:
    session, table = Session(), grouped_table()
    random = [{"group": "id", "slopes": ["x0"]}]
    job = partial(session.run, "mixed", session.upload(table), formula="y ~ x0 + x1 + x2", random=random)
    ours, row = seconds(job), job()["x0"]
    claim("mixed, 1M rows in 10,000 groups with a slope", ours, unit=" s")
    with tempfile.TemporaryDirectory() as folder:
        table.to_numpy(float).tofile(path := Path(folder, "table"))
        printed = subprocess.check_output([os.environ.get("RSCRIPT", "Rscript"), "-e", _LME4, path], text=True)
    taken, estimate, std_error = map(float, printed.split())
    print(f"  lme4: {taken:.3g} s, estimate {estimate:.7g} against {row['estimate']:.7g}")
    print(f"  standard error {std_error:.5g} against {row['std_error']:.5g}")
    claim("  times as fast as lme4", taken / ours, at_least=3)


if __name__ == "__main__":
    main()
