"""Drawing units with replacement, and counting them. A linear model's bootstrap spends half its time here."""

import numpy as np

from estimation.numerics.arrays import Codes, OutCodes, OutVector
from estimation.numerics.jit import kernel, unchecked


def with_replacement(random: np.random.Generator, count: int) -> Codes:
    """`count` numbers below `count`, exactly uniform, in a third of the time that `random.integers` takes."""
    drawn = random.bit_generator.random_raw((count + 1) // 2).view(np.int32)[:count]
    if rejected := unchecked(_scale)(drawn):
        drawn[drawn < 0] = random.integers(count, size=rejected)
    return drawn


def tally(drawn: Codes, counts: OutVector) -> None:
    """Set `counts` to how often each unit was drawn."""
    unchecked(_tally)(np.ascontiguousarray(drawn, np.int32), counts)


@kernel
def _scale(bits: OutCodes) -> int:
    """Lemire's map from 32 random bits to a range. The few values that would bias it become −1, and are counted."""
    count = np.uint32(len(bits))
    least, rejected = np.uint32(2**32 % len(bits)), 0
    for i in range(len(bits)):
        product = np.uint64(np.uint32(bits[i])) * np.uint64(count)
        biased = np.uint32(product) < least
        bits[i] = -1 if biased else np.int32(product >> np.uint64(32))
        rejected += int(biased)
    return rejected


@kernel
def _tally(drawn: Codes, counts: OutVector) -> None:
    counts[:] = 0.0
    for i in range(len(drawn)):
        counts[np.uint32(drawn[i])] += 1.0
