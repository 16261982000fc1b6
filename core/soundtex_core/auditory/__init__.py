"""The auditory model: cochlear bands, compressed envelopes, and their statistics."""
