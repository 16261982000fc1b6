"""The classes of envelope statistics. Each keeps its forward computation and its adjoint together.

A class works in two steps, so that a long recording can go through in stretches: `sums` takes
weighted sums over time, which add, and `values` turns their means into statistics.
"""
