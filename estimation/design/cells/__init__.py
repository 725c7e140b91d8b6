"""Numbers and dates as people write them in text. File readers and `unpivot` type their cells with these."""
