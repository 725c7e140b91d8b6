"""Time series."""

from estimation.models.timeseries.arima.method import arima
from estimation.models.timeseries.arma_process import arma_process
from estimation.models.timeseries.auto_forecast.method import auto_forecast
from estimation.models.timeseries.autocorrelation import autocorrelation
from estimation.models.timeseries.backtest import backtest
from estimation.models.timeseries.cointegration import cointegration
from estimation.models.timeseries.diebold_mariano import diebold_mariano
from estimation.models.timeseries.ets.method import ets
from estimation.models.timeseries.forecast import forecast
from estimation.models.timeseries.garch.method import garch
from estimation.models.timeseries.local_projection import local_projection
from estimation.models.timeseries.stl import stl
from estimation.models.timeseries.unit_root import unit_root
from estimation.models.timeseries.var.method import var
from estimation.models.timeseries.vecm import vecm

METHODS = (
    autocorrelation,
    unit_root,
    arima,
    var,
    garch,
    forecast,
    arma_process,
    diebold_mariano,
    backtest,
    ets,
    stl,
    auto_forecast,
    cointegration,
    vecm,
    local_projection,
)
