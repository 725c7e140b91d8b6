"""Time series."""

from estimation.methods.timeseries.arima import arima
from estimation.methods.timeseries.arma_process import arma_process
from estimation.methods.timeseries.autocorrelation import autocorrelation
from estimation.methods.timeseries.backtest import backtest
from estimation.methods.timeseries.diebold_mariano import diebold_mariano
from estimation.methods.timeseries.forecast import forecast
from estimation.methods.timeseries.garch import garch
from estimation.methods.timeseries.unit_root import unit_root
from estimation.methods.timeseries.var import var

METHODS = (autocorrelation, unit_root, arima, var, garch, forecast, arma_process, diebold_mariano, backtest)
