"""The files by which soundtex knows its own folders."""

STORE_MARKER = "zarr.json"
OUTPUT_MARKER = "soundtex.json"
REPORT_MARKER = ".soundtex-report"
MARKERS = (STORE_MARKER, OUTPUT_MARKER, REPORT_MARKER)
