"""Judging syntheses against their originals, whichever method made them."""
