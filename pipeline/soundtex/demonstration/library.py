"""The demo's library on disk."""

from pathlib import Path

import numpy as np

from soundtex.demonstration import textures
from soundtex.errors import writing_to
from soundtex.locations.files import require_vacant, write_atomically
from soundtex.outputs import wav
from soundtex.outputs.tables import as_csv

MANIFEST = "demo.csv"
MARKER = ".soundtex-demo"
STRENGTHS = (0.1, 0.5, 0.9)
RMS = 0.04


def write_library(folder: Path) -> None:
    """Sounds that are there already are left alone."""
    with writing_to(folder):
        if not (folder / MARKER).exists():
            require_vacant(folder, "the demo's folder", MARKER)
            folder.mkdir(parents=True, exist_ok=True)
            (folder / MARKER).touch()
        (folder / "sounds").mkdir(exist_ok=True)
        rows = []
        for kind in textures.KINDS:
            for take, strength in enumerate(STRENGTHS, 1):
                sound = f"{kind.__name__}_{take}"
                path = f"sounds/{sound}.wav"
                rows.append((sound, path, kind.__name__, strength))
                if not (folder / path).exists():
                    audio = kind(np.random.default_rng(list(sound.encode())), strength)
                    values, _ = wav.quantised(audio[None] * (RMS / audio.std()))
                    write_atomically(folder / path, wav.encode(values, textures.RATE))
        if not (folder / MANIFEST).exists():
            write_atomically(folder / MANIFEST, as_csv(("id", "path", "label", "strength"), rows))
