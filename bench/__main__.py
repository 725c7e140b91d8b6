"""Every benchmark of speed and memory, each in a process of its own: `python -m bench`."""

import pkgutil
import subprocess
import sys

from bench import scale

SCRIPTS = [
    "race",
    "growth",
    "service",
    "load",
    "upload",
    "groups",
    "scoring",
    "data",
    "transform",
    "experiments",
    "forecasting",
    "causal",
    "likelihood_models",
    "survival",
    "mixed",
    "size.cost",
    *(f"scale.{module.name}" for module in pkgutil.iter_modules(scale.__path__)),
]

if __name__ == "__main__":
    failed = []
    for script in SCRIPTS:
        print(f"\n== bench.{script}", flush=True)
        failed.append(subprocess.call([sys.executable, "-m", f"bench.{script}"]))
    sys.exit(any(failed))
