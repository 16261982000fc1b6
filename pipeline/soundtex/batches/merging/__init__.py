"""Joining stores into one store, or output folders into one folder. The inputs are only read."""
