"""Building in parts: what a worker does with one, the engines that run them, sharing files, and checkpoints."""
