"""A small library of made-up textures, for trying soundtex with no download."""
