"""The papers' experiments on the real sounds, as the model listener takes them."""

import argparse
import tempfile
from pathlib import Path

import soundtex
from benchmarks.bench import SOUNDS, heading, recordings, row, run, timed

RUNS = {
    "mcdermott-1a": ("esc10", 100),
    "mcdermott-2a": ("textures", 20),
    "mcdermott-3": ("textures", 20),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"all by default: corpus, {', '.join(RUNS)}")
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    options = parser.parse_args()
    recordings("textures")
    heading("Experiments")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or ["corpus", *RUNS]:
            home = options.keep or Path(folder)
            if name == "corpus":
                arguments = "--corpus", SOUNDS / "textures", "--out", home / name
                said, seconds = timed(lambda flags=arguments: run("run", "corpus", *flags))
                row(f"`corpus`, in {seconds:.0f} s", " ".join(said.splitlines()[:3]), "60 s")
                continue
            corpus, limit = RUNS[name]
            found = soundtex.run_workflow(
                name, SOUNDS / corpus, home / name, limit=limit, seeds=1, work=home / "work"
            )
            row(f"`{name}` on {limit} of `{corpus}`", " ".join(found.results))


if __name__ == "__main__":
    main()
