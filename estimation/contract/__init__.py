"""What every method takes and gives: requests, results, fits, and work that is split into parts."""
