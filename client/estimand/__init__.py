"""The Python client of estimand.

api = Client("http://127.0.0.1:8000")
fit = api.run("ols", api.upload("wages.dta"), formula="log(wage) ~ educ | firm", vcov="hc1")
"""

from estimand.clients import AsyncClient, Client
from estimand.errors import EstimandError
from estimand.replies import Dataset, Job

__all__ = ["AsyncClient", "Client", "Dataset", "EstimandError", "Job"]
__version__ = "0.1.0"
