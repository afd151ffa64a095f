"""What callers pass in, checked and lined up: arguments as rows, weights, and tables."""
