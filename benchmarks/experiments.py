"""The runs behind docs/replication.md: the papers' workflows on the real sounds."""

import argparse
import tempfile
from pathlib import Path

import soundtex
from benchmarks.bench import SOUNDS, busy, heading, recordings, row

TEXTURES, THESIS = "textures.csv", "thesis/original"
# Each workflow's corpus, limit and seeds. None is the recipe's own. They share their syntheses.
RUNS = {
    "corpus": (TEXTURES, None, None),
    "exemplars": (TEXTURES, 2, None),
    "mcdermott-textures": (TEXTURES, 6, None),
    "mcdermott-1a": (TEXTURES, 48, 1),
    "mcdermott-1b": (TEXTURES, 48, 1),
    "mcdermott-1c": (TEXTURES, 20, 1),
    "mcdermott-2a": (TEXTURES, 48, 1),
    "mcdermott-2b": (TEXTURES, 48, 1),
    "mcdermott-3": (TEXTURES, 48, 1),
    "mcdermott-4": (TEXTURES, None, 1),
    "mcdermott-2013": (TEXTURES, 48, None),
    "artificial": (None, None, None),
    "onsets": (None, None, None),
    "mcwalter-pulses": (None, None, None),
    "mcwalter-textures": (TEXTURES, None, None),
    "mcwalter-rhythm": (None, None, 2),
    "mcwalter-1": (TEXTURES, 20, 1),
    "mcwalter-2": (TEXTURES, 20, 1),
    "mcwalter-3": (TEXTURES, 4, None),
    "mcwalter-steps": (TEXTURES, 16, None),
    "kim-residual": (TEXTURES, None, None),
    "kim-ratings": (TEXTURES, 30, None),
    "caracalla-impacts": (TEXTURES, 10, None),
    "caracalla-network": (TEXTURES, None, None),
    "caracalla-architecture": (TEXTURES, 1, None),
    "caracalla-representation": (THESIS, 1, None),
    "caracalla-realism": (THESIS, 1, None),
    "caracalla-variability": (THESIS, 1, None),
    "caracalla-trained": ("esc10", 4, None),
    "caracalla-style": (THESIS, 2, None),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(RUNS)}")
    parser.add_argument("--keep", type=Path, help="a folder for the runs and their pages")
    parser.add_argument("--whole", action="store_true", help="every sound and seed: days")
    options = parser.parse_args()
    recordings("textures")
    heading("Experiments")
    with tempfile.TemporaryDirectory() as folder:
        home = options.keep or Path(folder)
        for name in options.names or RUNS:
            corpus, limit, seeds = RUNS[name]
            settings = {} if options.whole else {"limit": limit, "seeds": seeds}
            settings |= {"corpus": corpus and SOUNDS / corpus, "out": home / name}
            settings |= {"work": home / "work", "workers": 0, "progress": False}
            found, seconds = busy(lambda n=name, s=settings: soundtex.run_workflow(n, **s))
            sounds = found.tables["sounds"]["chosen"].sum()
            row(f"`{name}` on {sounds} sounds, in {seconds:.0f} s", " ".join(found.results))


if __name__ == "__main__":
    main()
