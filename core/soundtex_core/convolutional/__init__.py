"""Textures as the Gram matrices of untrained convolutional networks (Caracalla, 2019).

Maps are (rows, channels, frames) throughout: a row is a frequency, and holds one Gram's features.
"""
