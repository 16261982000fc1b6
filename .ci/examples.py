"""Runs a page's sh and python blocks in order, in this folder, with this Python's programs."""

import os
import re
import subprocess
import sys
from pathlib import Path

PROGRAMS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}

blocks = re.findall(r"^```(\w+)\n(.*?)^```$", Path(sys.argv[1]).read_text(), re.M | re.S)
assert blocks, "the page has no examples"
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for language, code in blocks:
    print(code, flush=True)
    subprocess.run([*PROGRAMS[language], code], check=True)
