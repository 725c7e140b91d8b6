"""`cox` on a million rows beside R's survival, and its growth with the rows. `python -m bench.survival [RSCRIPT]`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from bench.harness import Session, claim, seconds

ROWS, REGRESSORS = 1_000_000, 10
FORMULA = " + ".join(f"x{j}" for j in range(REGRESSORS))

# R is timed on the fit alone and without merging near ties. Our time includes the baseline and the test of
# proportional hazards, which R leaves to basehaz and cox.zph.
PEER = f"""
library(survival)
values <- matrix(readBin(commandArgs(TRUE)[1], "double", {ROWS * (REGRESSORS + 2)}), nrow = {ROWS})
data <- setNames(as.data.frame(values), c(paste0("x", 0:{REGRESSORS - 1}), "time", "event"))
elapsed <- system.time(fit <- coxph(Surv(time, event) ~ {FORMULA}, data, timefix = FALSE))[["elapsed"]]
cat(sprintf("%.15g", c(elapsed, coef(fit))))
"""


def durations(rows: int) -> dict[str, np.ndarray]:
    """Continuous times, of which about a third are censored."""
    random = np.random.default_rng(1)
    x = random.normal(size=(REGRESSORS, rows))
    time, censoring = random.exponential(np.exp(-np.linspace(-0.3, 0.3, REGRESSORS) @ x)), random.exponential(2, rows)
    columns = {f"x{j}": column for j, column in enumerate(x)}
    return columns | {"time": np.minimum(time, censoring), "event": 1.0 * (time < censoring)}


def timed_fit(rows: int) -> tuple[float, np.ndarray]:
    session = Session()
    dataset = session.upload(pa.table(durations(rows)))
    request = {"method": "cox", "dataset": dataset, "formula": f"time ~ {FORMULA}", "event": "event"}
    return seconds(lambda: session.submit(request)), session.submit(request).column("estimate")


def main(rscript: str = "Rscript") -> None:
    (own_time, estimates), (smaller_time, _) = timed_fit(ROWS), timed_fit(ROWS // 10)
    with tempfile.TemporaryDirectory() as folder:
        np.array(list(durations(ROWS).values())).tofile(path := Path(folder, "values"))
        (script := Path(folder, "peer.R")).write_text(PEER)
        output = subprocess.run([rscript, script, path], capture_output=True, text=True, check=True).stdout
    their_time, *expected = map(float, output.split())
    claim("largest difference from coxph's estimates", np.abs(estimates - expected).max(), at_most=1e-6)
    claim(f"cox on {ROWS:,} rows and {REGRESSORS} regressors", own_time, unit=" s")
    claim("  coxph", their_time, unit=" s")
    claim("  times as fast", their_time / own_time, at_least=3)
    claim(
        "  time over that of a tenth of the rows",
        own_time / smaller_time,
        at_most=10 * np.log(ROWS) / np.log(ROWS / 10),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
