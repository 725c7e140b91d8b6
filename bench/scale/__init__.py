"""How time and memory grow with the data, one script for each family, run on the estimation core alone."""
