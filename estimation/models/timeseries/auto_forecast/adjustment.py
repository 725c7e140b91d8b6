"""Seasonal adjustment for forecasting: STL, with each season shrunk by how well the data determine it.

A long season is seen only a few times, so its raw estimate is mostly noise. Each cycle is therefore split into
harmonics, and blocks of neighboring harmonics are shrunk by the James-Stein factor max(0, 1 − noise/power), where the
noise is measured by how much the cycles differ (Cai, 1999). A smooth season keeps its first harmonics, a holiday
spike keeps them all, and a season that is not there vanishes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.models.timeseries.stl import Decomposition, decompose
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.tolerances import TINY

_HARMONICS_IN_A_BLOCK = 6
"""Those of a monthly season, so that it and any shorter season are shrunk as a whole."""

Path = tuple[Vector, Vector]
"""The means and the standard errors of the periods ahead."""


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The seasonal effects in the series and in the periods ahead. With `is_ratio` they are logarithms of factors."""

    past: Vector
    ahead: Vector
    is_ratio: bool
    parameters: float
    """The effective number of seasonal coefficients."""

    def remove(self, y: Vector) -> Vector:
        return y / np.exp(self.past) if self.is_ratio else y - self.past

    def restore(self, path: Path) -> Path:
        """The standard errors grow by Akaike's factor, since the fit made the adjusted series look too smooth."""
        n, (means, std_errors) = len(self.past), path
        std_errors = std_errors * np.sqrt((n + self.parameters) / max(n - self.parameters, 1))
        if self.is_ratio:
            return means * np.exp(self.ahead), std_errors * np.exp(self.ahead)
        return means + self.ahead, std_errors


@dataclass(frozen=True, eq=False)
class Seasonality:
    """The decomposition of the series or of its logarithm, whichever leaves the more likely remainder."""

    parts: Decomposition
    is_ratio: bool

    @classmethod
    def of(cls, y: Vector, seasons: Sequence[int]) -> "Seasonality":
        additive = decompose(y, seasons)
        if y.min() > 0:
            logarithmic = decompose(np.log(y), seasons)
            if logarithmic.remainder.std() * np.exp(logarithmic.y.mean()) < additive.remainder.std():
                return cls(logarithmic, True)
        return cls(additive, False)

    def adjustment(self, seasons: Sequence[int], horizon: int, evolving: bool) -> Adjustment:
        """For some of the seasons. An `evolving` one goes on as in its last cycle, and any other as on average."""
        n = len(self.parts.y)
        effects, parameters = np.zeros(n + horizon), 0.0
        for season in seasons:
            seasonal = self.parts.seasonal[season]
            harmonics = np.fft.rfft(_cycles(seasonal + self.parts.remainder, season))
            factors = _shrinkage(harmonics)
            kept = np.fft.rfft(_cycles(seasonal, season)) if evolving else harmonics.mean(axis=0, keepdims=True)
            cycles = np.fft.irfft(kept * factors, season)
            cycle, period = np.divmod(np.arange(-n, horizon), season)
            effects += cycles[cycle.clip(-len(cycles), -1), period]
            parameters += min(2 * factors.sum(), season - 1)
        return Adjustment(effects[:n], effects[n:], self.is_ratio, parameters)


def _cycles(values: Vector, season: int) -> Matrix:
    """A row for each whole cycle, of which the last ends with the series."""
    return values[len(values) % season :].reshape(-1, season)


def _shrinkage(harmonics: np.ndarray) -> Vector:
    """A factor for each harmonic, from a row of them for each cycle. That of the mean is 0."""
    count, mean = len(harmonics), harmonics[:, 1:].mean(axis=0)
    power = np.abs(mean) ** 2
    noise = (np.abs(harmonics[:, 1:] - mean) ** 2).sum(axis=0) / (count * (count - 1))
    blocks = np.minimum(np.arange(len(mean)), max(len(mean) - _HARMONICS_IN_A_BLOCK, 0)) // _HARMONICS_IN_A_BLOCK
    factors = 1 - np.bincount(blocks, noise) / (np.bincount(blocks, power) + TINY)
    return np.concatenate([[0.0], factors.clip(min=0)[blocks]])
