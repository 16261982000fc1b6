"""The Zarr store of statistics. docs/store.md gives its format."""
