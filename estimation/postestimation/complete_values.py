"""A later job may read columns that its fit did not need, and so may meet missing values in the fit's rows."""

import numpy as np

from estimation.design.frame import rows_with_values
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Node, spell


def require_values(sample: Sample, node: Node) -> None:
    """Refuse a variable that lacks a value in the sample. Dropping those rows would change the fit."""
    usable = rows_with_values(sample.n, sample.column(node))
    if len(usable) < sample.n:
        first = np.delete(sample.rows, usable)[0] + 1
        raise Problem(
            "invalid_values",
            f"{quoted([spell(node)])} is missing or not finite in {sample.n - len(usable):,} of the fit's rows (the "
            f'first is row {first}). Fit again with a "where" that leaves them out.',
        )
