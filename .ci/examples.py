"""Run the examples of the manual with this Python's soundtex: `python .ci/examples.py [PAGE...]`.

Each page's `sh` and `python` blocks run in order, in a folder of its own, and its Python blocks
share their variables. A page that starts with `soundtex demo demo` gets nothing else. The others
get rain.wav, wind.wav and fire.wav, three takes of each under recordings/, and their library.zarr.

A `text` block just after an example shows its output: the first line must appear, numbers aside.
A block under `<!-- not run: REASON -->` only has its syntax and soundtex's options checked.
`--show` prints each example and its output, to read as a user would.
"""

import argparse
import ast
import contextlib
import importlib.util
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import typer

from soundtex.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(
    r"^(<!-- not run: .+? -->\n+)?```(sh|python)\n((?s:.*?))^```\n(?:\n```text\n(.*))?", re.M
)
IMPORTS_TORCH = re.compile(r"^(import|from) (soundtex\.)?torch", re.M)
DEMO = "soundtex demo demo"
FILES = """
for label in rain wind fire; do
    mkdir -p recordings/$label
    for take in 1 2 3; do cp demo/sounds/${label}_$take.wav recordings/$label/$take.wav; done
    cp recordings/$label/2.wav $label.wav
done
soundtex analyze recordings library.zarr
"""


def shell(code: str) -> str:
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"exit status {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stderr + done.stdout


def check_options(code: str) -> None:
    """Parse each soundtex command, and run none."""
    for line in re.findall(r"^soundtex (.*)", code.replace("\\\n", ""), re.M):
        words = shlex.split(line.partition(" > ")[0], comments=True)
        command = typer.main.get_command(app)
        while hasattr(command, "commands") and not words[0].startswith("-"):
            _, command, words = command.resolve_command(typer.Context(command), words)
        command.make_context("soundtex", words)


def without_numbers(text: str) -> str:
    return " ".join(re.sub(r"-?\d[\d.,]*", "0", text).split())


def run_page(text: str, show: bool) -> None:
    variables = {"__name__": "__main__"}
    for not_run, language, code, shown in BLOCK.findall(text):
        try:
            if not_run:
                (check_options if language == "sh" else ast.parse)(code)
                continue
            with contextlib.redirect_stdout(printed := io.StringIO()):
                print(shell(code)) if language == "sh" else exec(code, variables)
            if show:
                print(f"{code}{textwrap.indent(printed.getvalue(), '  | ')}", flush=True)
            if without_numbers(shown) not in without_numbers(printed.getvalue()):
                raise RuntimeError(f"the page shows {shown!r}, but got\n{printed.getvalue()}")
        except Exception as error:
            raise RuntimeError(f"{code}\n{type(error).__name__}: {error}") from None


def main(pages: list[Path], show: bool) -> int:
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    failed = 0
    with tempfile.TemporaryDirectory() as scratch:
        (here := Path(scratch, "here")).mkdir()  # always this path, which a store records
        os.chdir(here)
        needs_demo = any(DEMO in page.read_text("utf-8") for page in pages)
        only_sounds = "from soundtex.demo_sounds import *; write_library(Path('demo'))"
        shell((DEMO if needs_demo else f'python -c "{only_sounds}"') + FILES)
        os.chdir(scratch)
        files = here.rename("files")
        for page in pages:
            text, began = page.read_text("utf-8"), time.monotonic()
            if not BLOCK.search(text):
                continue
            if IMPORTS_TORCH.search(text) and not importlib.util.find_spec("torch"):
                print(f"{os.path.relpath(page, ROOT)}: skipped, as PyTorch is not installed")
                continue
            part = "demo" if DEMO in text else ""
            shutil.copytree(files / part, here / part)
            with ProcessPoolExecutor(1, get_context("spawn"), os.chdir, (here,)) as process:
                error = process.submit(run_page, text, show).exception()
            result = f"FAILED\n{error}" if error else "ok"
            print(
                f"{os.path.relpath(page, ROOT)}, {time.monotonic() - began:.0f} s: {result}",
                flush=True,
            )
            failed += bool(error)
            shutil.rmtree(here)
    return failed


if __name__ == "__main__":
    every = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("data_manifests/*.md")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=sorted(every))
    parser.add_argument("--show", action="store_true")
    options = parser.parse_args()
    sys.exit(main([page.resolve() for page in options.pages], options.show))
