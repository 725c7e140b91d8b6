"""Loads the numerical libraries, and compiles the kernels that are not yet in numba's cache."""

from pathlib import Path

import estimation
from estimation import engine
from estimation.numerics import threads
from store.database import locked


def load() -> None:
    threads.set_budget(lambda: 1)  # Threads would not survive a fork.
    with locked(Path(estimation.__file__), "rb"):  # Of workers that start together, one compiles.
        engine.warm_up()
