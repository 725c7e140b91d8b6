"""From a request to the sample and its matrices."""
