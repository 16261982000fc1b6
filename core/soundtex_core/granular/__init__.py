"""Synthesis that starts from a collage of the recording's own grains.

`grains` cuts a recording up, `order` chooses a new order, `collage` varies the grains and joins
them, and `correction` imposes the auditory statistics on the result. `model` is the preset
`natural`, and `soundtex_core.streaming` does the same block by block, for any length.
"""
