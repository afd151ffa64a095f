"""A sketch's state: updating it, its algebra, the answers that are read from it, and its file."""
