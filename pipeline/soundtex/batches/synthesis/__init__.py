"""Filling an output folder with a synthesis for each sound and seed."""
