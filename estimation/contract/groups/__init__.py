"""A job that ran with `by`: its groups, their results laid end to end, and one group read back from those."""
