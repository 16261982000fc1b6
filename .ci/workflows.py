"""Runs the named workflows on ./corpus with reduced settings, and fails if a page lacks a section.

They share one process, as starting one takes as long as the smaller workflows do.
"""

import sys
import tempfile
import time

import soundtex

options = {"work": tempfile.mkdtemp(dir="."), "limit": 2, "seeds": 1, "workers": 0}
for name in sys.argv[1:]:
    start = time.perf_counter()
    run = soundtex.run_workflow(
        name, "corpus", f"runs/{name}", quick=True, progress=False, **options
    )
    page = run.page.read_text("utf-8")
    assert "<img" in page, f"{name} drew no figure"
    assert "Note: no " not in page, f"{name} left out a section"
    print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)
