"""The files by which soundtex knows its own folders."""

STORE_MARKER = "zarr.json"
OUTPUT_MARKER = "soundtex.json"
