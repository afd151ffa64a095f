"""Building in parts: what a worker does with one, the tree of merges, and the engines that run them."""
