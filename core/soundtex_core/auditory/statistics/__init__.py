"""The classes of envelope statistics. Each keeps its forward computation and its adjoint together.

A class works in two steps, so that a long recording can go through in segments: `sums` takes
weighted sums over time, which add, and `values` turns their means into statistics.

The equations use the notation of McDermott & Simoncelli (2011, Experimental Procedures): s_k(t) is
the compressed envelope of channel k, with mean mu_k and deviation sigma_k, and E[x] is the sum over
time of w(t) x(t), for a window w that sums to 1.
"""
