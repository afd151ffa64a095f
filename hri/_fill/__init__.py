"""Filling a target from files and saving it: here, in local processes or on a cluster, with or without checkpoints."""
