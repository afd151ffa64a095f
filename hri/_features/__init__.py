"""Each example's features as one short vector: eq. 4 of Velldal."""
