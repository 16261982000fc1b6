"""The files by which soundtex knows its own folders."""

STORE_MARKER = "zarr.json"
OUTPUT_MARKER = "soundtex.json"
REPORT_MARKER = ".soundtex-report"
RUN_MARKER = ".soundtex-run"
WORK_MARKER = ".soundtex-work"
TEST_MARKER = ".soundtex-test"
MARKERS = (STORE_MARKER, OUTPUT_MARKER, REPORT_MARKER, RUN_MARKER, WORK_MARKER, TEST_MARKER)
