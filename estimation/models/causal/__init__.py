"""Treatment effects."""

from estimation.models.causal.ate import method as ate_method
from estimation.models.causal.did import method as did_method
from estimation.models.causal.rd import method as rd_method
from estimation.models.causal.synthetic_control import method as synthetic_control_method

METHODS = (ate_method.ate, did_method.did, rd_method.rd, synthetic_control_method.synthetic_control)
