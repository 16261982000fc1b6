"""A half-done synthesis on disk, for models whose syntheses take long."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soundtex.files import write_atomically
from soundtex_core.arrays import Array


@dataclass(frozen=True)
class CheckpointFile:
    path: Path

    def load(self) -> tuple[Array, int] | None:
        """None if there is none that can be read: the synthesis then starts again."""
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return saved["variables"], int(saved["iterations"])
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def save(self, variables: Array, iterations: int) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, variables=variables, iterations=iterations)
        self.path.parent.mkdir(exist_ok=True)
        write_atomically(self.path, buffer.getvalue())
