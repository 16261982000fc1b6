"""The numerical half of soundtex: models and the optimiser. Arrays in, arrays out.

This package is internal. Programs should import `soundtex`.
"""
