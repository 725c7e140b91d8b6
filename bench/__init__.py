"""Benchmarks. Each module is a script: `python -m bench.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in a worker, which runs its own threads
