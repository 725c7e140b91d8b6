"""The Python client of estimand.

api = Client("http://127.0.0.1:8000")
fit = api.ols(api.upload("wages.dta"), formula="log(wage) ~ educ | firm", vcov="hc1")
"""

from estimand.clients import AsyncClient, Client
from estimand.errors import EstimandError
from estimand.replies import Alias, Dataset, Estimate, Job

__all__ = ["Alias", "AsyncClient", "Client", "Dataset", "EstimandError", "Estimate", "Job"]
__version__ = "0.1.0"
