"""Keys of the Arrow field metadata through which a file reader tells the estimation what it saw in a column."""

STRAY_TEXT = b"estimand.stray_text"
"""On a text column that is mostly numbers: a JSON list of some of the words."""

AMBIGUOUS_DATES = b"estimand.ambiguous_dates"
"""On a text column of dates whose day and month could be either way round: one such value."""

DESCRIPTION = b"estimand.description"
"""The variable's label and its value labels, as text."""
