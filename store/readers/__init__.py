"""From an uploaded file to a typed table, with a record of every choice made on the way."""

from store.readers.options import ReadLimits, ReadOptions
from store.readers.parent import Parent
from store.readers.reading import Reading, read_table

__all__ = ["Parent", "ReadLimits", "ReadOptions", "Reading", "read_table"]
