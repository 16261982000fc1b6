"""The two long jobs: a library into a store, and statistics into sounds."""
