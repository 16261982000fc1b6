"""Running many tasks, here or on Dask workers, and showing how far they are."""
