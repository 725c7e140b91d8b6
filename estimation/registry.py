"""Every method, registered once. A family lists its own in `METHODS`."""

from functools import reduce
from operator import or_
from typing import Annotated, Any

from pydantic import Field

from estimation.contract.method import Method
from estimation.methods import (
    basics,
    bayes,
    causal,
    inference,
    iv,
    likelihood,
    linear,
    panel,
    penalized,
    resampling,
    timeseries,
    written,
)

_FAMILIES = (
    linear,
    iv,
    inference,
    panel,
    causal,
    likelihood,
    written,
    timeseries,
    penalized,
    basics,
    resampling,
    bayes,
)

METHODS: dict[str, Method] = {method.name: method for family in _FAMILIES for method in family.METHODS}

AnyRequest: Any = Annotated[reduce(or_, (method.request for method in METHODS.values())), Field(discriminator="method")]
