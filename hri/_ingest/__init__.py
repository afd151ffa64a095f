"""What callers pass in, as checked batches: keys, weights, tables, and the labels of exact axes."""
