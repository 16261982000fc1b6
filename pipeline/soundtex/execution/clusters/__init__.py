"""Starting Dask workers, here or elsewhere, and keeping them there."""
