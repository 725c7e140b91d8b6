"""The databases, buckets and folders that `import` reads, and the reading of them."""
