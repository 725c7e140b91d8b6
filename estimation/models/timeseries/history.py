"""The end of a series with its calendar: what a forecast needs to date its periods and to draw its plot."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pyarrow as pa

from estimation.contract.model import StoredModel
from estimation.design.calendar import Calendar
from estimation.errors import Problem
from estimation.language.column import Column
from estimation.models.timeseries.series import Series, period_label
from estimation.numerics.arrays import Indices, Matrix

_MOST_PERIODS = 500
"""About one for each pixel of the plot."""


@dataclass(frozen=True, eq=False)
class History:
    time_name: str | None
    calendar: Calendar
    """The last period is its period 0."""
    names: list[str]
    values: Matrix
    """A row for each of the last periods, and a column for each of the `names`."""

    @classmethod
    def of(cls, series: Series, names: list[str], values: Matrix) -> "History":
        return cls(series.time_name, series.calendar, names, values[-_MOST_PERIODS:])

    def stored(self) -> StoredModel:
        description = {"time_name": self.time_name, "calendar": asdict(self.calendar), "names": self.names}
        return StoredModel({"history": description}, {"history": self.values})

    @classmethod
    def read(cls, model: StoredModel) -> "History":
        fields = model.fields["history"]
        return cls(fields["time_name"], Calendar(**fields["calendar"]), fields["names"], model["history"])

    @property
    def last_label(self) -> str:
        return period_label(self.time_name, self.calendar.times(np.zeros(1, np.int64)))

    def plot_times(self, positions: Indices) -> Column:
        """Dates or numbers, for positions that count from the first row of `values`."""
        return replace(self.calendar, notation="").times(positions - (len(self.values) - 1))

    def times_ahead(self, horizon: int) -> pa.Array:
        """Null without `index.time`."""
        if self.time_name is None:
            return pa.nulls(horizon, pa.int64())
        end = self.plot_times(np.array([len(self.values) - 1 + horizon]))
        if end.kind == "date" and end.values[0] >= np.datetime64("10000-01-01"):
            raise Problem("invalid_request", 'The forecast would pass the year 9999. Lower "horizon".')
        return self.calendar.times(np.arange(1, horizon + 1)).to_arrow()
