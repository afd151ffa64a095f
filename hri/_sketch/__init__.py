"""A sketch's state: adding to it, its algebra, the answers that are read from it, and its file."""
