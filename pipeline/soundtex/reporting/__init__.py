"""A report on a corpus: one folder that opens from disk."""
