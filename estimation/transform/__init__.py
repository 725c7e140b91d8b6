"""The method `transform`: filter, derive, aggregate, join and reshape a dataset into a new one."""

from estimation.transform.method import transform

METHODS = (transform,)
