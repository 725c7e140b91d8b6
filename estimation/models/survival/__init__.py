"""Survival analysis: the time until an event, which for some rows has not yet happened."""

from estimation.models.survival.cox import cox
from estimation.models.survival.kaplan_meier import kaplan_meier

METHODS = (cox, kaplan_meier)
