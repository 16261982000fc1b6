"""The auditory model: cochlear bands, compressed envelopes, and their statistics.

`measuring.texture_statistics` shows the whole model in one function. Throughout, a "channel" is a
cochlear one, an "audio channel" is left or right, and a "frame" is a sample of an envelope at
400 Hz. A "loop" is a sound whose end joins its start, as a synthesis's does.

`grad_x` is the gradient of a real loss with respect to `x`, and has the shape of `x`. For a complex
`x` it is d/d(real part) + 1j d/d(imaginary part).
"""
