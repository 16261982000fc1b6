"""Synthesis that starts from a collage of the recording's own grains.

`grains` cuts a recording up, `order` chooses a new order, `collage` varies the grains and joins
them, and `correction` imposes the auditory statistics on the result. `model` is the preset
`natural`, and `streaming` does the same block by block, from one of `textures`.

Two steps can come first. `background` cuts out whatever stands out from a recording. `events` parts
its events from their bed, so that `scattering` can put back more or fewer of them.
"""
