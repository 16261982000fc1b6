"""The optimiser that serves every model."""
